/* Opening the filesystem, and deciding whether it accepts a change. */
#include "fs/files/files.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "fs/base/clock.h"
#include "fs/disk/space.h"
#include "fs/files/internal.h"

/* A change first waits for a commit when one of these is reached. */
enum {
    MOST_DIRTY_PAGES = 6144,
    /* On full disks a commit has only the log's own space, and the ballast. */
    CHANGES_WHEN_FULL = 32
};

int files_open(struct disks *set, struct catalog *catalog, struct store *store, struct files **out)
{
    *out = calloc(1, sizeof **out);
    if (!*out)
        return -ENOMEM;
    (*out)->set = set;
    (*out)->catalog = catalog;
    (*out)->store = store;
    catalog_lock(catalog);
    discards_reset(*out);
    pages_reset(*out);
    catalog_unlock(catalog, 0);
    (*out)->group = commit_group_new();
    (*out)->readahead = readahead_new(catalog, store);
    if (!(*out)->group || !(*out)->readahead)
        return -ENOMEM;
    const struct extent_writer_options options = {data_apply_pending, *out,
                                                  !disks_synchronous(set)};
    return extent_writer_start(catalog, &options);
}

void files_close(struct files *files)
{
    if (!files)
        return;
    extent_writer_stop(files->catalog);
    map_clear(&files->held);
    map_clear(&files->lost);
    map_clear(&files->lost_inodes);
    free(files->relocations);
    free(files->group);
    readahead_free(files->readahead);
    free(files);
}

void files_reload(struct files *files)
{
    catalog_assert_commit_locked(files->catalog);
    catalog_assert_locked(files->catalog);
    memset(files->writing, 0, sizeof files->writing);
    discards_reset(files);
    pages_reset(files);
    files->reserved_known = false;
    files->space_uses = 0;
    files->commit_error = 0;
    files->sealed = files->uncommittable = false;
    files->first_change = 0;
    files->dirty_pages = 0;
}

void files_set_policy(struct files *files, const struct files_policy *policy)
{
    if (atomic_exchange(&files->quorum, policy->quorum) != policy->quorum)
        files->quorum_seen = 0;
    files->force = policy->force;
    files->writable = policy->writable;
}

bool files_are_writable(const struct files *files)
{
    return files->writable;
}

/* ---- Beginning a change. commit.c ends it. ---- */

static unsigned count_writable(const struct disks *set)
{
    unsigned count = 0;
    for (size_t i = 0; i < disks_count(set); i++)
        count += disk_health(disks_at(set, i)).writable;
    return count;
}

/* Asks the disks themselves, as the policy follows them only after a delay. */
bool change_has_quorum(struct files *files)
{
    const uint64_t now = disks_generation(files->set) + 1;
    if (files->quorum_seen != now && count_writable(files->set) < files->quorum)
        return false;
    files->quorum_seen = now;
    return true;
}

/* Asking every disk adds a quarter to the cost of a 4 KiB write, so a yes is reused briefly. */
static bool catalog_has_space(struct files *files)
{
    enum {
        MOST_USES = 32
    };
    const uint64_t moment = clock_ms() + disks_generation(files->set);
    if (files->space_uses && files->space_moment == moment) {
        files->space_uses--;
        return true;
    }
    files->space_moment = moment;
    files->space_uses = store_count_catalog_space(files->store) >= files->quorum ? MOST_USES : 0;
    return files->space_uses;
}

/* Returns why a change cannot be accepted now, or 0. */
static int check_change(struct files *files, bool grows)
{
    catalog_assert_locked(files->catalog);
    if (catalog_failed(files->catalog))
        return -EIO;
    if (!files->writable || !change_has_quorum(files) || files->pages_lost)
        return -EROFS;
    /* Nothing is added to what cannot be committed. Deleting the cause may still help. */
    if (grows && files->commit_error)
        return files->commit_error;
    files->short_of_space = !catalog_has_space(files);
    if (!grows || !files->short_of_space)
        return 0;
    disks_retry_full(files->set, true);
    /* A disk may have gone just now, and that does not make the pool full. */
    return change_has_quorum(files) ? -ENOSPC : -EROFS;
}

/* Takes the catalog lock, after a commit if too much is uncommitted. */
static void lock_for_change(struct files *files)
{
    const bool nearly_full =
        files->short_of_space && catalog_changes(files->catalog) >= CHANGES_WHEN_FULL;
    if ((nearly_full || files->dirty_pages >= MOST_DIRTY_PAGES ||
         store_cache_is_full(files->store)) &&
        !files_commit_error(files))
        files_commit(files);
    pages_refresh(files);
    extent_writer_lock(files->catalog);
}

int change_begin(struct files *files, bool grows)
{
    lock_for_change(files);
    extent_writer_catch_up(files->catalog);
    const int error = check_change(files, grows);
    if (!error_is_full(error))
        return error;
    catalog_unlock(files->catalog, 0);
    store_make_space(files->store, 0);
    catalog_lock(files->catalog);
    return check_change(files, grows);
}

int change_begin_writing(struct files *files)
{
    lock_for_change(files);
    return check_change(files, true);
}
