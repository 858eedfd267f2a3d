/* Pointing extents at the copies that a move has made, once those are durable. */
#include <errno.h>
#include <stdlib.h>

#include "fs/files/internal.h"

/* Bounds how long the catalog's lock is kept. */
enum {
    RELOCATIONS_AT_ONCE = 64
};

int relocations_reserve(struct files *files)
{
    catalog_assert_commit_locked(files->catalog);
    if (files->relocation_count < files->relocation_capacity)
        return 0;
    const size_t capacity = 2 * files->relocation_capacity + RELOCATIONS_AT_ONCE;
    struct relocation *grown = realloc(files->relocations, capacity * sizeof *grown);
    if (!grown)
        return -ENOMEM;
    files->relocations = grown;
    files->relocation_capacity = capacity;
    return 0;
}

/*
 * Points every extent in the old range at the copy. That is right even for one added since the copy
 * was made, as the old bytes never change.
 */
static int repoint(struct catalog *catalog, const struct relocation *relocation)
{
    const struct extent *old = &relocation->old;
    struct extent users[16];
    int count = COUNT(users);
    while (count == COUNT(users)) {
        count = extents_of_range(catalog, old, relocation->floor, users, COUNT(users));
        for (int i = 0; i < count; i++) {
            struct extent part =
                extent_clip_positions(&users[i], old->position, old->position + old->length);
            part.segment = relocation->segment;
            part.position = relocation->position + (part.position - old->position);
            uint64_t freed = 0;
            int error =
                extents_clear(catalog, part.inode, part.offset, part.offset + part.length, &freed);
            if (!error)
                error = extents_add(catalog, &part);
            if (error)
                return error;
        }
    }
    return count < 0 ? count : 0;
}

static int repoint_some(struct files *files, size_t first, size_t end)
{
    int error = 0;
    catalog_lock(files->catalog);
    for (size_t i = first; i < end && !error; i++) {
        const struct relocation *relocation = &files->relocations[i];
        const int failure = store_copy_error(files->store, relocation->segment,
                                             relocation->position + relocation->old.length);
        if (failure)
            files->copy_error = failure;
        else if (!(error = repoint(files->catalog, relocation)))
            catalog_step(files->catalog);
    }
    return change_end(files, error);
}

int relocations_apply(struct files *files)
{
    catalog_assert_commit_locked(files->catalog);
    const size_t count = files->relocation_count;
    if (!count)
        return 0;
    files->relocation_count = 0;
    int error = store_sync_copies(files->store);
    for (size_t i = 0; i < count && !error; i += RELOCATIONS_AT_ONCE)
        error = repoint_some(files, i, min_u64(count, i + RELOCATIONS_AT_ONCE));
    if (error)
        files->copy_error = error;
    return error;
}
