#include "sched/xset_list.h"

#include <errno.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>

struct xs_xset_list xs_xset_list_make(uint32_t size, uint32_t threshold)
{
    return (struct xs_xset_list){
        .stride = (size_t)size + threshold + 1,
        .smallest = size,
        .threshold = threshold,
    };
}

int xs_xset_list_copy(struct xs_xset_list *copy, const struct xs_xset_list *list)
{
    *copy = *list;
    copy->capacity = list->count;
    copy->cells = malloc(list->count * list->stride * sizeof *list->cells);
    if (!copy->cells)
        return -ENOMEM;
    memcpy(copy->cells, list->cells, list->count * list->stride * sizeof *list->cells);
    return 0;
}

void xs_xset_list_free(struct xs_xset_list *list)
{
    free(list->cells);
    *list = (struct xs_xset_list){0};
}

static size_t set_bytes(const uint32_t *set)
{
    return ((size_t)set[0] + 1) * sizeof *set;
}

static void drop_large_sets(struct xs_xset_list *list)
{
    size_t kept = 0;
    for (size_t i = 0; i < list->count; i++) {
        const uint32_t *set = xs_xset_at(list, i);
        if (set[0] <= list->smallest + list->threshold)
            memmove(xs_xset_at(list, kept++), set, set_bytes(set));
    }
    list->count = kept;
}

static int make_room(struct xs_xset_list *list)
{
    if (list->count < list->capacity)
        return 0;
    size_t capacity = 2 * list->capacity + 1;
    uint32_t *cells = realloc(list->cells, capacity * list->stride * sizeof *cells);
    if (!cells)
        return -ENOMEM;
    list->cells = cells;
    list->capacity = capacity;
    return 0;
}

int xs_xset_list_add(struct xs_xset_list *list, const uint32_t *set)
{
    size_t place = 0;
    for (size_t i = 0; i < list->count; i++) {
        const uint32_t *other = xs_xset_at(list, i);
        if (other[0] == set[0] && memcmp(other, set, set_bytes(set)) == 0)
            return 0;
        if (other[0] > xs_xset_at(list, place)[0])
            place = i;
    }
    if (list->count < XS_MAX_XSETS) {
        int error = make_room(list);
        if (error)
            return error;
        place = list->count++;
    } else if (xs_xset_at(list, place)[0] <= set[0]) {
        return 0;
    }
    memcpy(xs_xset_at(list, place), set, set_bytes(set));
    if (set[0] < list->smallest) {
        list->smallest = set[0];
        drop_large_sets(list);
    }
    return 0;
}

/* The index in the set at which the value is, or belongs. */
static uint32_t locate(const uint32_t *set, uint32_t value)
{
    uint32_t at = 1;
    while (at <= set[0] && set[at] < value)
        at++;
    return at;
}

static bool contains(const uint32_t *set, uint32_t value)
{
    uint32_t at = locate(set, value);
    return at <= set[0] && set[at] == value;
}

static void toggle(uint32_t *set, uint32_t value)
{
    uint32_t at = locate(set, value);
    if (contains(set, value)) {
        memmove(set + at, set + at + 1, (set[0] - at) * sizeof *set);
        set[0]--;
    } else {
        memmove(set + at + 1, set + at, (set[0] + 1 - at) * sizeof *set);
        set[at] = value;
        set[0]++;
    }
}

void xs_xset_list_merge(struct xs_xset_list *list, const uint32_t *partners, uint32_t sum)
{
    uint32_t before = list->smallest;
    for (size_t i = 0; i < list->count; i++) {
        uint32_t *set = xs_xset_at(list, i);
        for (uint32_t at = 1; at <= set[0]; at++) {
            uint32_t value = set[at];
            if (partners[value] == XS_NO_PARTNER || !contains(set, partners[value]))
                continue;
            toggle(set, value);
            toggle(set, partners[value]);
            toggle(set, sum);
            break;
        }
        if (set[0] < list->smallest)
            list->smallest = set[0];
    }
    if (list->smallest < before)
        drop_large_sets(list);
}
