#include "sched/starts.h"

#include "sched/bits.h"

#include <errno.h>
#include <stdlib.h>

enum {
    MAX_WORDS = 1 << 26,
};

struct tour {
    struct xs_starts *starts;
    struct xs_budget *budget;
    xs_combination_visitor *visit;
    void *context;
    struct xs_combination combination;
};

int xs_starts_init(struct xs_starts *starts, size_t words, size_t capacity, size_t depth)
{
    *starts = (struct xs_starts){.words = words, .depth = depth};
    if (capacity > MAX_WORDS / (words + 1))
        return -E2BIG;
    starts->sums = calloc(capacity * words + 1, sizeof *starts->sums);
    starts->values = calloc(capacity + 1, sizeof *starts->values);
    starts->partial = calloc((depth + 1) * words + 1, sizeof *starts->partial);
    if (starts->sums && starts->values && starts->partial)
        return 0;
    xs_starts_free(starts);
    return -ENOMEM;
}

void xs_starts_free(struct xs_starts *starts)
{
    free(starts->sums);
    free(starts->values);
    free(starts->partial);
    *starts = (struct xs_starts){0};
}

uint64_t *xs_starts_add(struct xs_starts *starts, uint32_t value)
{
    starts->values[starts->count] = value;
    return starts->sums + starts->count++ * starts->words;
}

static bool extend(struct tour *tour, size_t start)
{
    const struct xs_starts *starts = tour->starts;
    struct xs_combination *combination = &tour->combination;
    uint64_t *before = starts->partial + combination->count * starts->words;
    uint64_t *sum = before + starts->words;
    xs_bits_xor(sum, before, starts->sums + start * starts->words, starts->words);
    combination->values[combination->count++] = starts->values[start];
    bool in_time = xs_budget_spend(tour->budget, 1 + tour->visit(tour->context, combination, sum));
    if (combination->count < starts->depth)
        for (size_t earlier = 0; in_time && earlier < start; earlier++)
            in_time = extend(tour, earlier);
    combination->count--;
    return in_time;
}

bool xs_starts_visit(struct xs_starts *starts, struct xs_budget *budget,
                     xs_combination_visitor *visit, void *context)
{
    struct tour tour = {starts, budget, visit, context, {0}};
    return starts->depth == 0 || extend(&tour, starts->count - 1);
}
