/*
 * The verifier: a writer that logs what fsync acknowledged, and the check of that after a crash.
 *
 *   verifier write DIR LOG SEED   changes files in DIR until a call fails
 *   verifier check DIR LOG SEED   compares DIR with what LOG acknowledges
 *
 * Each worker takes seeded steps in a folder of its own, and counts the synced ones in LOG, which
 * must lie outside the crash. Only the step after that count may show in part, and a later `write`
 * takes it again. One more thread writes without syncing: its bytes may be absent, but not wrong.
 */
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <limits.h>
#include <pthread.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "fs/base/bytes.h"
#include "fs/base/clock.h"
#include "tests/support/noise.h"

enum {
    WORKERS = 3,
    SLOTS = 8,
    FILE_MOST = 1 << 20,
    UNSYNCED_SIZE = 6 << 20
};

enum action {
    REPLACE,
    OVERWRITE,
    TRUNCATE,
    DELETE
};

struct step {
    enum action action;
    unsigned slot;
    size_t offset, size;
    uint64_t seed;
};

struct image {
    bool exists;
    size_t size;
    uint8_t bytes[FILE_MOST + 1]; /* zeros after `size` */
};

struct worker {
    const char *top;
    int log;
    unsigned index;
    uint64_t seed;
};

static struct step step_at(const struct worker *worker, uint64_t count)
{
    static const enum action mix[] = {REPLACE,   REPLACE,   OVERWRITE, OVERWRITE,
                                      OVERWRITE, OVERWRITE, TRUNCATE,  DELETE};
    const uint64_t seed = noise_at(noise_at(worker->seed, worker->index), count);
    struct step step = {.action = mix[noise_at(seed, 0) % COUNT(mix)],
                        .slot = (unsigned)(noise_at(seed, 1) % SLOTS),
                        .size = 1 + noise_at(seed, 2) % (FILE_MOST >> noise_at(seed, 3) % 12),
                        .seed = noise_at(seed, 4)};
    if (step.action == OVERWRITE)
        step.offset = noise_at(seed, 5) % (FILE_MOST - step.size + 1);
    return step;
}

static uint64_t acknowledged(const struct worker *worker)
{
    uint64_t count = 0;
    const off_t at = (off_t)(worker->index * sizeof count);
    return pread(worker->log, &count, sizeof count, at) == sizeof count ? count : 0;
}

static void slot_path(const struct worker *worker, unsigned slot, char path[PATH_MAX])
{
    snprintf(path, PATH_MAX, "%s/worker%u/%u", worker->top, worker->index, slot);
}

/* ---- Writing ---- */

static bool write_noise(int fd, uint64_t seed, size_t offset, size_t size)
{
    uint8_t *bytes = malloc(size);
    if (bytes)
        noise_fill(bytes, size, seed, offset);
    const bool written = bytes && pwrite(fd, bytes, size, (off_t)offset) == (ssize_t)size;
    free(bytes);
    return written;
}

static bool take_step(const struct worker *worker, int folder, const struct step *step)
{
    char path[PATH_MAX], fresh[PATH_MAX];
    slot_path(worker, step->slot, path);
    slot_path(worker, SLOTS, fresh);
    if (step->action == DELETE)
        return (!unlink(path) || errno == ENOENT) && !fsync(folder);
    const bool replacing = step->action == REPLACE;
    const int flags = O_RDWR | O_CREAT | (replacing ? O_TRUNC : 0);
    const int fd = open(replacing ? fresh : path, flags, 0644);
    if (fd < 0)
        return false;
    bool done = step->action == TRUNCATE ? !ftruncate(fd, (off_t)step->size)
                                         : write_noise(fd, step->seed, step->offset, step->size);
    done = done && !fsync(fd);
    close(fd);
    return done && (!replacing || (!rename(fresh, path) && !fsync(folder)));
}

static void *write_steps(void *argument)
{
    const struct worker *worker = argument;
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/worker%u", worker->top, worker->index);
    mkdir(path, 0755);
    const int folder = open(path, O_RDONLY | O_DIRECTORY);
    for (uint64_t count = acknowledged(worker); folder >= 0;) {
        const struct step step = step_at(worker, count++);
        if (!take_step(worker, folder, &step))
            break;
        if (pwrite(worker->log, &count, sizeof count, (off_t)(worker->index * sizeof count)) < 0)
            abort();
    }
    return NULL;
}

static void write_unsynced(const char *top, uint64_t seed)
{
    enum {
        PIECE = 256 << 10
    };
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/unsynced", top);
    for (bool working = true; working;) {
        const int fd = open(path, O_WRONLY | O_CREAT | O_TRUNC | O_DIRECT, 0644);
        for (size_t at = 0; at < UNSYNCED_SIZE && working; at += PIECE) {
            working = write_noise(fd, seed, at, PIECE);
            clock_sleep(5);
        }
        if (fd >= 0)
            close(fd);
    }
}

/* ---- Checking ---- */

static void image_resize(struct image *image, size_t size)
{
    if (size < image->size)
        memset(image->bytes + size, 0, image->size - size);
    image->size = size;
}

static void image_apply(struct image *image, const struct step *step)
{
    image->exists = step->action != DELETE;
    if (step->action == DELETE || step->action == REPLACE)
        image_resize(image, 0);
    if (step->action == TRUNCATE) {
        image_resize(image, step->size);
    } else if (image->exists) {
        noise_fill(image->bytes + step->offset, step->size, step->seed, step->offset);
        image->size = max_u64(image->size, step->offset + step->size);
    }
}

/* Replays the slot's steps since the last that did away with its contents. */
static void image_replay(struct image *image, const struct worker *worker, unsigned slot,
                         uint64_t count)
{
    uint64_t first = count;
    while (first > 0) {
        const struct step step = step_at(worker, --first);
        if (step.slot == slot && (step.action == REPLACE || step.action == DELETE))
            break;
    }
    image_apply(image, &(struct step){.action = DELETE});
    for (; first < count; first++) {
        const struct step step = step_at(worker, first);
        if (step.slot == slot)
            image_apply(image, &step);
    }
}

/* Returns the bytes read, or -1 if there is no such file. Any other error ends the check. */
static ssize_t read_whole(const char *path, uint8_t *bytes, size_t capacity)
{
    FILE *file = fopen(path, "re");
    if (!file && errno == ENOENT)
        return -1;
    const size_t size = file ? fread(bytes, 1, capacity, file) : 0;
    if (!file || ferror(file)) {
        perror(path);
        exit(1);
    }
    fclose(file);
    return (ssize_t)size;
}

static bool image_equal(const struct image *a, const struct image *b)
{
    return a->exists == b->exists && a->size == b->size && !memcmp(a->bytes, b->bytes, a->size);
}

/* A write or truncate that was under way may have left any mixture of before and after. */
static bool image_between(const struct image *found, const struct image *before,
                          const struct image *after)
{
    if (!found->exists || found->size < min_u64(before->size, after->size) ||
        found->size > max_u64(before->size, after->size))
        return false;
    for (size_t i = 0; i < found->size; i++) {
        if (found->bytes[i] != before->bytes[i] && found->bytes[i] != after->bytes[i])
            return false;
    }
    return true;
}

static bool check_slot(const struct worker *worker, unsigned slot)
{
    static struct image found, before, after;
    const uint64_t count = acknowledged(worker);
    const struct step next = step_at(worker, count);
    char path[PATH_MAX];
    slot_path(worker, slot, path);
    const ssize_t size = read_whole(path, found.bytes, sizeof found.bytes);
    found.exists = size >= 0;
    found.size = size < 0 ? 0 : (size_t)size;
    image_replay(&before, worker, slot, count);
    if (image_equal(&found, &before))
        return true;
    image_replay(&after, worker, slot, count + 1);
    const bool in_place =
        next.slot == slot && (next.action == OVERWRITE || next.action == TRUNCATE);
    if (in_place ? image_between(&found, &before, &after) : image_equal(&found, &after))
        return true;
    fprintf(stderr, "%s (%zd bytes) is not what %" PRIu64 " synced steps left (%zu bytes)\n", path,
            size, count, before.size);
    return false;
}

static bool check_unsynced(const char *top, uint64_t seed)
{
    static uint8_t found[UNSYNCED_SIZE], written[UNSYNCED_SIZE];
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/unsynced", top);
    const ssize_t size = read_whole(path, found, sizeof found);
    noise_fill(written, sizeof written, seed, 0);
    for (ssize_t i = 0; i < size; i++) {
        if (found[i] && found[i] != written[i]) {
            fprintf(stderr, "%s has a byte at %zd that was never written\n", path, i);
            return false;
        }
    }
    return true;
}

static int check(const struct worker *workers)
{
    bool sound = check_unsynced(workers->top, workers->seed);
    uint64_t steps = 0;
    for (unsigned i = 0; i < WORKERS; i++) {
        steps += acknowledged(&workers[i]);
        for (unsigned slot = 0; slot < SLOTS; slot++)
            sound &= check_slot(&workers[i], slot);
    }
    printf("%" PRIu64 "\n", steps);
    return !sound;
}

int main(int count, char **arguments)
{
    const int log = count == 5 ? open(arguments[3], O_RDWR | O_CREAT, 0644) : -1;
    if (log < 0) {
        fputs("usage: verifier write|check DIR LOG SEED\n", stderr);
        return 2;
    }
    struct worker workers[WORKERS];
    pthread_t threads[WORKERS];
    for (unsigned i = 0; i < WORKERS; i++)
        workers[i] = (struct worker){arguments[2], log, i, strtoull(arguments[4], NULL, 10)};
    if (strcmp(arguments[1], "check") == 0)
        return check(workers);
    for (unsigned i = 0; i < WORKERS; i++) {
        if (pthread_create(&threads[i], NULL, write_steps, &workers[i]))
            abort();
    }
    write_unsynced(workers->top, workers->seed);
    for (unsigned i = 0; i < WORKERS; i++)
        pthread_join(threads[i], NULL);
    return 0;
}
