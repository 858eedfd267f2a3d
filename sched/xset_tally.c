#include "sched/xset_tally.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

enum {
    SLOTS_PER_CANDIDATE = 2,
    PAIR_NS = 10,
    MAX_CANDIDATES = 1 << 23,
};

/* A slot holds 1 + the index of a candidate, or 0. */
static uint32_t *find_slot(const struct xs_tally *tally, uint64_t key)
{
    size_t mask = SLOTS_PER_CANDIDATE * tally->capacity - 1, at = key & mask;
    while (tally->slots[at] && tally->candidates[tally->slots[at] - 1].key != key)
        at = (at + 1) & mask;
    return &tally->slots[at];
}

static int grow(struct xs_tally *tally)
{
    size_t capacity = tally->capacity ? 2 * tally->capacity : 64;
    if (capacity > MAX_CANDIDATES)
        return -E2BIG;
    struct xs_candidate *candidates = realloc(tally->candidates, capacity * sizeof *candidates);
    if (!candidates)
        return -ENOMEM;
    tally->candidates = candidates;
    uint32_t *slots = calloc(SLOTS_PER_CANDIDATE * capacity, sizeof *slots);
    if (!slots)
        return -ENOMEM;
    free(tally->slots);
    tally->slots = slots;
    tally->capacity = capacity;
    for (uint32_t i = 0; i < tally->count; i++)
        *find_slot(tally, candidates[i].key) = i + 1;
    return 0;
}

static int count_set(struct xs_tally *tally, const uint32_t *set, uint32_t row,
                     const uint64_t *keys, struct xs_budget *budget)
{
    for (uint32_t i = 1; i < set[0]; i++) {
        if (!xs_budget_spend(budget, PAIR_NS * (set[0] - i)))
            return -ETIMEDOUT;
        for (uint32_t j = i + 1; j <= set[0]; j++) {
            int error = tally->count == tally->capacity ? grow(tally) : 0;
            if (error)
                return error;
            uint64_t key = keys[set[i]] ^ keys[set[j]];
            uint32_t *slot = find_slot(tally, key);
            if (!*slot) {
                tally->candidates[tally->count++] =
                    (struct xs_candidate){key, {set[i], set[j]}, 1, set[0], row};
                *slot = (uint32_t)tally->count;
                continue;
            }
            struct xs_candidate *candidate = &tally->candidates[*slot - 1];
            candidate->weight += candidate->last_row != row;
            candidate->last_row = row;
            if (set[0] < candidate->nearest)
                candidate->nearest = set[0];
        }
    }
    return 0;
}

int xs_tally_count(struct xs_tally *tally, const struct xs_xset_list *lists, size_t rows,
                   const uint64_t *keys, struct xs_budget *budget)
{
    tally->count = 0;
    int error = tally->slots ? 0 : grow(tally);
    if (error)
        return error;
    memset(tally->slots, 0, SLOTS_PER_CANDIDATE * tally->capacity * sizeof *tally->slots);
    for (uint32_t row = 0; row < rows; row++)
        for (size_t i = 0; !error && i < lists[row].count; i++)
            if (xs_xset_at(&lists[row], i)[0] == lists[row].smallest)
                error = count_set(tally, xs_xset_at(&lists[row], i), row, keys, budget);
    return error;
}

void xs_tally_free(struct xs_tally *tally)
{
    free(tally->candidates);
    free(tally->slots);
    *tally = (struct xs_tally){0};
}
