/*
 * Writes that were lost with the caches of disks that dropped out, before any commit had them.
 * Their extents are committed all the same, so that their files give EIO and the others can go on.
 * No committed bytes may be discarded in that commit: see discard.c.
 */
#include <errno.h>
#include <inttypes.h>

#include "fs/files/internal.h"

/* Records the files that have extents there, so that the checks cost the others nothing. */
static int note_inodes(struct files *files, uint64_t segment, uint64_t from)
{
    catalog_assert_locked(files->catalog);
    struct extent found[64], after = {0};
    int count;
    while ((count = extents_of_segment(files->catalog, segment, from, &after, found,
                                       COUNT(found))) > 0) {
        for (int i = 0; i < count; i++) {
            if (!map_insert(&files->lost_inodes, found[i].inode))
                return -ENOMEM;
        }
        after = found[count - 1];
    }
    return count;
}

int lost_note_copy(struct files *files, uint64_t source, uint64_t target)
{
    catalog_assert_locked(files->catalog);
    return !map_find(&files->lost_inodes, source) || map_insert(&files->lost_inodes, target)
               ? 0
               : -ENOMEM;
}

int lost_note(struct files *files, uint64_t segment, uint64_t from)
{
    catalog_assert_locked(files->catalog);
    const int error = note_inodes(files, segment, from);
    if (error)
        return error;
    struct map_slot *slot = map_insert(&files->lost, segment);
    if (!slot)
        return -ENOMEM;
    slot->number = from;
    files->any_lost = files->discards.data_lost = true;
    files->discards.losses++;
    store_give_up(files->store, segment);
    report(disks_listener(files->set), EVENT_DATA_LOST,
           "recent writes to segment %" PRIu64 " were lost with the disks that dropped out. "
           "`xorfs status` lists the files.",
           segment);
    return 0;
}

/* -EIO if the file needs the segment's bytes from position `from` on, and they are still lost. */
static int check_segment(struct files *files, uint64_t number, uint64_t segment, uint64_t from)
{
    catalog_assert_locked(files->catalog);
    struct segment now;
    const int error = store_segment(files->store, segment, &now);
    /* The row shows the loss only once the segment is closed, and no repair comes before that. */
    if (error ||
        (bit_count(now.row.suspect) <= now.tolerance && !store_is_open(files->store, segment)))
        return error == -ENOENT ? 0 : error;
    struct extent found[64], after = {0};
    int count;
    while ((count = extents_of_segment(files->catalog, segment, from, &after, found,
                                       COUNT(found))) > 0) {
        for (int i = 0; i < count; i++) {
            if (found[i].inode == number)
                return -EIO;
        }
        after = found[count - 1];
    }
    return count;
}

int lost_check(struct files *files, uint64_t number)
{
    if (!files->any_lost)
        return 0;
    extent_writer_lock(files->catalog);
    if (!map_find(&files->lost_inodes, number))
        return catalog_unlock(files->catalog, 0);
    extent_writer_catch_up(files->catalog);
    int error = 0;
    size_t cursor = 0;
    for (const struct map_slot *slot; !error && (slot = map_next(&files->lost, &cursor));)
        error = check_segment(files, number, slot->key, slot->number);
    if (!error)
        map_remove(&files->lost_inodes, number);
    return catalog_unlock(files->catalog, error);
}

/* Writes must fail, as many programs delete the original once every write and the close succeed. */
int lost_check_write(struct files *files, uint64_t number, uint64_t offset, size_t size)
{
    const int error = lost_check(files, number);
    if (!error)
        return 0;
    catalog_lock(files->catalog);
    const int64_t holes = data_count_holes(files, number, offset, offset + size);
    catalog_unlock(files->catalog, 0);
    return holes ? error : 0;
}

int lost_prepare_rename(struct files *files, uint64_t parent, const char *name, uint64_t new_parent,
                        const char *new_name)
{
    struct entry moved, replaced;
    const int error = discard_prepare_unlink(files, new_parent, new_name);
    if (error)
        return error;
    catalog_lock(files->catalog);
    const bool replaces = !entry_find(files->catalog, new_parent, new_name, &replaced) &&
                          !entry_find(files->catalog, parent, name, &moved);
    files->replacing |= replaces;
    catalog_unlock(files->catalog, 0);
    return replaces ? lost_check(files, moved.inode) : 0;
}
