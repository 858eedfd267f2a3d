/*
 * The X-Sets of one row: sets of values that each add up to it. Only sets within `threshold` of the
 * smallest are kept, and at most XS_MAX_XSETS.
 */
#ifndef XS_XSET_LIST_H
#define XS_XSET_LIST_H

#include <stddef.h>
#include <stdint.h>

enum {
    XS_MAX_XSETS = 1024,
};

#define XS_NO_PARTNER UINT32_MAX

struct xs_xset_list {
    uint32_t *cells; /* for each set `stride` of them: its size, then its values, ascending */
    size_t stride, count, capacity;
    uint32_t smallest, threshold;
};

static inline uint32_t *xs_xset_at(const struct xs_xset_list *list, size_t index)
{
    return list->cells + index * list->stride;
}

/* An empty list, whose first set will have `size` values. */
struct xs_xset_list xs_xset_list_make(uint32_t size, uint32_t threshold);
int xs_xset_list_copy(struct xs_xset_list *copy, const struct xs_xset_list *list);
void xs_xset_list_free(struct xs_xset_list *list);

/* `set` is laid out like those in the list, and its size is within the threshold. */
int xs_xset_list_add(struct xs_xset_list *list, const uint32_t *set);

/* In each set that has both some x and partners[x], replaces the two by `sum`. */
void xs_xset_list_merge(struct xs_xset_list *list, const uint32_t *partners, uint32_t sum);

#endif
