/*
 * Changes that discard committed bytes: overwriting, truncating, punching and deleting. Any new
 * data may be meant to replace them, so no commit may hold both such a change and lost data.
 *
 * From the change until its commit, all new data is pinned in memory. If some has left memory
 * already, it is committed first. Should data be lost all the same, the commit is refused.
 */
#include <errno.h>

#include "fs/base/clock.h"
#include "fs/files/internal.h"

/* After one wait the pin stays while discards keep coming, so that `rm` beside a writer is fast. */
enum {
    PIN_MS = 10000
};

void discards_reset(struct files *files)
{
    catalog_assert_locked(files->catalog);
    const uint64_t next = catalog_counters(files->catalog)->next_id;
    files->discards = (struct discards){
        .lowest = UINT64_MAX, .lowest_sealed = UINT64_MAX, .sealed_ids = next, .durable_ids = next};
}

static bool may_be_committed(const struct files *files, uint64_t number)
{
    return number < files->discards.sealed_ids;
}

bool discard_must_wait(struct files *files, uint64_t number)
{
    catalog_assert_locked(files->catalog);
    return may_be_committed(files, number) &&
           (!store_pin_cache(files->store) || files->discards.data_lost);
}

static void extend_pin(struct files *files)
{
    files->discards.pinned_until = clock_ms() + PIN_MS;
}

int discard_wait(struct files *files, uint64_t number)
{
    struct discards *discards = &files->discards;
    extent_writer_lock(files->catalog);
    const uint64_t losses = discards->losses;
    const bool committed = number < discards->durable_ids, pending = discards_pending(files);
    extend_pin(files);
    catalog_unlock(files->catalog, 0);
    /*
     * Deleting may unblock a commit that lacks space, or that other discards hold up. After any
     * other failure, this discard would itself hold the commit up.
     */
    const bool may_unblock = pending || error_is_full(files->commit_error);
    const int error = files->uncommittable && may_unblock ? 0 : files_commit(files);
    const bool unsafe = error && !pending && !error_is_full(error);
    extent_writer_lock(files->catalog);
    const bool lost = discards->data_lost || discards->losses != losses;
    extend_pin(files);
    catalog_unlock(files->catalog, 0);
    if (!committed || !(lost || unsafe))
        return 0;
    return files->writable && change_has_quorum(files) ? -EIO : -EROFS;
}

void discard_note(struct files *files, uint64_t number)
{
    catalog_assert_locked(files->catalog);
    struct discards *discards = &files->discards;
    if (!may_be_committed(files, number))
        return;
    discards->lowest = min_u64(discards->lowest, number);
    store_pin_cache(files->store);
    if (clock_ms() < discards->pinned_until)
        extend_pin(files);
}

static bool has_data_from(struct files *files, uint64_t number, uint64_t offset,
                          struct inode *inode)
{
    return !inode_get(files->catalog, number, inode) && inode->links && inode->stored &&
           offset < inode->size;
}

int discard_prepare(struct files *files, uint64_t number, uint64_t offset)
{
    struct inode inode;
    catalog_lock(files->catalog);
    const bool wait =
        has_data_from(files, number, offset, &inode) && discard_must_wait(files, number);
    catalog_unlock(files->catalog, 0);
    return wait ? discard_wait(files, number) : 0;
}

int discard_prepare_unlink(struct files *files, uint64_t parent, const char *name)
{
    struct entry entry;
    struct inode inode;
    catalog_lock(files->catalog);
    const bool wait = !entry_find(files->catalog, parent, name, &entry) &&
                      has_data_from(files, entry.inode, 0, &inode) && inode.links == 1 &&
                      discard_must_wait(files, entry.inode);
    catalog_unlock(files->catalog, 0);
    return wait ? discard_wait(files, entry.inode) : 0;
}

bool discards_pending(const struct files *files)
{
    catalog_assert_locked(files->catalog);
    const struct discards *discards = &files->discards;
    return min_u64(discards->lowest, discards->lowest_sealed) < discards->durable_ids;
}

int discards_seal(struct files *files)
{
    catalog_assert_commit_locked(files->catalog);
    catalog_assert_locked(files->catalog);
    struct discards *discards = &files->discards;
    if (discards->data_lost && discards_pending(files)) {
        files->uncommittable = true;
        return -EIO;
    }
    discards->lowest_sealed = min_u64(discards->lowest_sealed, discards->lowest);
    discards->lowest = UINT64_MAX;
    discards->sealed_ids = catalog_counters(files->catalog)->next_id;
    return 0;
}

void discards_release(struct files *files)
{
    catalog_assert_commit_locked(files->catalog);
    catalog_assert_locked(files->catalog);
    struct discards *discards = &files->discards;
    discards->lowest_sealed = UINT64_MAX;
    discards->data_lost = false;
    if (discards->lowest == UINT64_MAX && clock_ms() >= discards->pinned_until)
        store_unpin_cache(files->store);
}
