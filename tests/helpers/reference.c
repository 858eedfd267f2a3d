/*
 * Usage: reference DIR DIR SEED OPERATIONS
 * Compares two trees, runs the same random operations in both, and compares them again. Fails at
 * the first difference. Under root the operations come from three users in turn.
 */
#include <err.h>
#include <fcntl.h>
#include <ftw.h>
#include <grp.h>
#include <inttypes.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "tests/support/reference.h"

enum {
    /* In a run of this length every operation must have worked at least once. */
    LONG_RUN = 5000
};

static struct side {
    int root;
    struct reference_files files;
    int64_t result;
    char status[REFERENCE_STATUS_SIZE];
} sides[2];

static void note(struct side *side, int64_t result)
{
    side->result = result;
    memcpy(side->status, reference_last_status, sizeof side->status);
    reference_last_status[0] = '\0';
}

static void fail_on(const char *what)
{
    for (const struct side *side = sides; side < sides + 2; side++)
        warnx("%" PRId64 " (%s) %s", side->result,
              strerror(side->result < 0 ? (int)-side->result : 0), side->status);
    errx(1, "the two differ on %s", what);
}

static void enter(const struct side *side)
{
    if (fchdir(side->root))
        err(1, "fchdir");
}

static void become(unsigned user)
{
    if (getuid() == 0 && (seteuid(0) || setegid(user) || seteuid(user)))
        err(1, "becoming user %u", user);
}

static int compare_name(const char *path, const struct stat *status, int kind, struct FTW *place)
{
    (void)status, (void)kind, (void)place;
    enter(&sides[1]);
    note(&sides[1], reference_describe(path));
    enter(&sides[0]);
    note(&sides[0], reference_describe(path));
    if (sides[0].result != sides[1].result)
        fail_on(path);
    return 0;
}

static void compare_trees(void)
{
    become(0);
    enter(&sides[0]);
    if (nftw(".", compare_name, 16, FTW_PHYS))
        err(1, "walking the tree");
}

static size_t pick_operation(struct rng *rng)
{
    unsigned total = 0;
    for (size_t i = 0; i < reference_operation_count; i++)
        total += reference_operations[i].weight;
    size_t chosen = 0;
    for (unsigned left = total ? rng_roll(rng, total) : 0;
         left >= reference_operations[chosen].weight;)
        left -= reference_operations[chosen++].weight;
    return chosen;
}

/* Returns whether the operation succeeded. */
static bool run_on_both(const struct reference_operation *operation, struct rng *rng, uint64_t step)
{
    const unsigned user = rng_roll(rng, 2) ? 0 : reference_user(rng);
    umask(rng_roll(rng, 2) ? 0 : 027);
    const struct rng start = *rng;
    for (size_t i = 0; i < 2; i++) {
        *rng = start;
        enter(&sides[i]);
        become(user);
        note(&sides[i], operation->run(rng, &sides[i].files));
        become(0);
    }
    if (sides[0].result != sides[1].result) {
        warnx("seed %" PRIu64 ", step %" PRIu64 ", user %u", rng->seed, step, user);
        fail_on(operation->name);
    }
    return sides[0].result >= 0;
}

int main(int argc, char **argv)
{
    if (argc != 5)
        errx(2, "usage: reference DIR DIR SEED OPERATIONS");
    for (size_t i = 0; i < 2; i++) {
        sides[i].root = open(argv[1 + i], O_RDONLY | O_DIRECTORY);
        if (sides[i].root < 0)
            err(1, "%s", argv[1 + i]);
        for (size_t j = 0; j < REFERENCE_FILES; j++)
            sides[i].files.open[j] = -1;
    }
    if (getuid() == 0 && setgroups(0, NULL))
        err(1, "setgroups");
    const uint64_t seed = strtoull(argv[3], NULL, 10), steps = strtoull(argv[4], NULL, 10);
    uint64_t worked = 0, successes = 0;
    compare_trees();
    for (uint64_t step = 0; step < steps; step++) {
        struct rng rng = {.seed = seed, .rolls = step << 8};
        const size_t chosen = pick_operation(&rng);
        const bool success = run_on_both(&reference_operations[chosen], &rng, step);
        worked |= (uint64_t)success << chosen;
        successes += success;
    }
    compare_trees();
    for (size_t i = 0; i < reference_operation_count; i++) {
        if (steps >= LONG_RUN && !(worked >> i & 1))
            errx(1, "%s never succeeded", reference_operations[i].name);
    }
    printf("seed %" PRIu64 ": %" PRIu64 " operations agreed, and %" PRIu64 " of them succeeded\n",
           seed, steps, successes);
    return 0;
}
