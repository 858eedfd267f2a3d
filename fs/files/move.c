/* Moving live data out of a segment. It works on positions, so what files share stays shared. */
#include <errno.h>
#include <stdlib.h>

#include "fs/files/internal.h"

enum {
    STEP_BYTES = 1 << 20,
    STEP_RANGES = 128
};

struct step {
    struct extent ranges[STEP_RANGES]; /* only segment, position and length count */
    int results[STEP_RANGES];
    size_t count;
    uint8_t bytes[STEP_BYTES];
};

/* Reads the next live ranges from *from on, and advances it. */
static int read_step(struct files *files, uint64_t segment, uint64_t *from, struct step *step)
{
    struct extent found[STEP_RANGES];
    size_t used = 0;
    step->count = 0;
    catalog_lock(files->catalog);
    struct reading *reading = store_read_begin(files->store);
    const int count = reading ? extents_of_segment(files->catalog, segment, *from,
                                                   &(struct extent){0}, found, COUNT(found))
                              : -ENOMEM;
    int error = count < 0 ? count : 0;
    for (int i = 0; i < count && used < STEP_BYTES && !error; i++) {
        const uint64_t start = max_u64(*from, found[i].position);
        const uint64_t end = found[i].position + found[i].length;
        if (end <= start)
            continue;
        struct extent *range = &step->ranges[step->count];
        *range = (struct extent){.segment = segment,
                                 .position = start,
                                 .length = min_u64(end - start, STEP_BYTES - used)};
        error = store_read_add(reading, range, step->bytes + used, &step->results[step->count++]);
        used += range->length;
        *from = start + range->length;
    }
    catalog_unlock(files->catalog, 0);
    const int finished = reading ? store_read_finish(reading) : 0;
    return error ? error : finished;
}

/* Points whatever now refers to the `old` range at `fresh`, which has the same length. */
static int repoint(struct files *files, const struct extent *old, const struct extent *fresh)
{
    const uint64_t end = old->position + old->length;
    for (;;) {
        struct extent user;
        const int found = extents_of_segment(files->catalog, old->segment, old->position,
                                             &(struct extent){0}, &user, 1);
        if (found <= 0 || user.position >= end)
            return found < 0 ? found : 0;
        const uint64_t skip = old->position - min_u64(old->position, user.position);
        struct extent part =
            extent_clip(&user, user.offset + skip, user.offset + (end - user.position));
        part.segment = fresh->segment;
        part.position = fresh->position + (part.position - old->position);
        uint64_t freed = 0;
        int error = extents_clear(files->catalog, part.inode, part.offset,
                                  part.offset + part.length, &freed);
        if (!error)
            error = extents_add(files->catalog, &part);
        if (error)
            return error;
    }
}

static int write_range(struct files *files, struct extent old, const uint8_t *bytes)
{
    int error = 0;
    catalog_lock(files->catalog);
    for (uint64_t left = old.length; left && !error; left -= old.length) {
        struct extent fresh = {0};
        error = store_append(files->store, bytes, left, true, &fresh);
        old.length = fresh.length;
        if (!error)
            error = repoint(files, &old, &fresh);
        if (!error)
            catalog_step(files->catalog);
        old.position += old.length;
        bytes += old.length;
    }
    return change_end(files, error);
}

int files_move(struct files *files, uint64_t segment, uint64_t from)
{
    struct step *step = malloc(sizeof *step);
    if (!step)
        return -ENOMEM;
    int error = 0, unreadable = 0;
    while (!error && !(error = read_step(files, segment, &from, step)) && step->count) {
        const uint8_t *bytes = step->bytes;
        store_throttle(files->store);
        for (size_t i = 0; i < step->count && !error; bytes += step->ranges[i++].length) {
            if (step->results[i])
                unreadable = step->results[i];
            else
                error = write_range(files, step->ranges[i], bytes);
        }
    }
    free(step);
    return error ? error : unreadable;
}
