
#include "fs/store/quarantine.h"

#include <errno.h>

#include "fs/base/clock.h"
#include "fs/catalog/history.h"
#include "fs/store/internal.h"

enum {
    WEEK = 7 * 24 * 3600
};

/* ---- Rows and their sums ---- */

static void add_to_sums(struct store *store, const struct stray *stray, int sign)
{
    struct quarantine *quarantine = &store->quarantine;
    const int64_t bytes = sign * (int64_t)stray->bytes;
    lock_acquire(&store->lock);
    if (stray->kind == STRAY_DROPPED)
        member_bytes_add(&quarantine->dropped, stray->member, bytes);
    if (stray->kind == STRAY_UNKNOWN)
        member_bytes_add(&quarantine->unknown, stray->member, bytes);
    lock_release(&store->lock);
    quarantine->counts[stray->kind] += sign;
    if (sign > 0 && stray->kind == STRAY_UNKNOWN && stray->found < quarantine->oldest)
        quarantine->oldest = stray->found;
}

bool store_catalog_is_old(const struct store *store)
{
    return store->quarantine.counts[STRAY_AHEAD];
}

bool store_may_have_forked(struct store *store)
{
    catalog_assert_locked(store->catalog);
    bool majority = false;
    const bool forked = store_catalog_is_old(store) || store->quarantine.partial ||
                        (!history_others_are_given_up(store->catalog) &&
                         (history_has_majority(store->catalog, &majority) || !majority));
    store->quarantine.holding = forked;
    return forked;
}

int quarantine_load(struct store *store)
{
    catalog_assert_locked(store->catalog);
    struct quarantine *quarantine = &store->quarantine;
    lock_acquire(&store->lock);
    quarantine->dropped = quarantine->unknown = (struct member_bytes){0};
    lock_release(&store->lock);
    for (size_t i = 0; i < STRAY_KINDS; i++)
        quarantine->counts[i] = 0;
    quarantine->oldest = INT64_MAX;
    int error = strays_exist(store->catalog, &quarantine->has_table);
    for (struct stray stray = {0};
         !error && quarantine->has_table && !(error = stray_next(store->catalog, &stray));)
        add_to_sums(store, &stray, 1);
    quarantine->partial = error && error != -ENOENT;
    store_may_have_forked(store);
    return error_is_shortage(error) ? error : 0;
}

int quarantine_get(struct store *store, struct stray *stray)
{
    catalog_assert_locked(store->catalog);
    return store->quarantine.has_table ? stray_get(store->catalog, stray) : -ENOENT;
}

bool quarantine_has_segment(struct store *store, uint64_t number)
{
    catalog_assert_locked(store->catalog);
    struct stray stray = {.segment = number};
    const int error = store->quarantine.has_table ? stray_next(store->catalog, &stray) : -ENOENT;
    return error ? error != -ENOENT : stray.segment == number;
}

static int forget(struct store *store, const struct stray *stray)
{
    catalog_assert_locked(store->catalog);
    struct stray old = *stray;
    int error = quarantine_get(store, &old);
    if (!error && !(error = stray_delete(store->catalog, &old)))
        add_to_sums(store, &old, -1);
    return error == -ENOENT ? 0 : error;
}

int quarantine_put(struct store *store, struct stray stray)
{
    lock_assert_held(&store->quarantine.lock);
    struct stray old = stray;
    catalog_lock(store->catalog);
    int error = quarantine_get(store, &old);
    const bool known = !error;
    stray.found = known ? old.found : clock_wall().tv_sec;
    if (error == -ENOENT)
        error = store->quarantine.has_table ? 0 : strays_create(store->catalog);
    store->quarantine.has_table |= !error;
    const bool same =
        known && old.kind == stray.kind && old.keep == stray.keep && old.bytes == stray.bytes;
    if (!error && !same && !(error = stray_put(store->catalog, &stray))) {
        add_to_sums(store, &stray, 1);
        if (known)
            add_to_sums(store, &old, -1);
        store_may_have_forked(store);
        /* The newer history may have punched out what this one still lists. */
        if (stray.kind == STRAY_AHEAD && !known)
            error = history_mark_unverified(store->catalog);
    }
    return catalog_unlock(store->catalog, error);
}

void quarantine_add_space(struct store *store, struct member_bytes *space)
{
    const struct quarantine *quarantine = &store->quarantine;
    lock_acquire(&store->lock);
    member_bytes_merge(space, &quarantine->dropped);
    if (!quarantine->holding)
        member_bytes_merge(space, &quarantine->unknown);
    lock_release(&store->lock);
}

/* ---- Files ---- */

/* Makes the stray's file, and a batch for two operations on it. */
static int prepare_io(struct store *store, const struct stray *stray, struct file **file,
                      struct batch **batch)
{
    const struct shard_name name = {stray->segment, stray->id, stray->shard};
    struct disk_handle *handle = disks_member_handle(store->set, stray->member);
    if (!handle)
        return -ENODEV;
    *file = shard_file(handle, &name, "");
    handle_release(handle);
    *batch = *file ? batch_new(store->set, 2, 0) : NULL;
    if (!*batch)
        file_release(*file);
    return *batch ? 0 : -ENOMEM;
}

int quarantine_measure(struct store *store, const struct stray *stray, uint64_t *size)
{
    struct file *file;
    struct batch *batch;
    const int error = prepare_io(store, stray, &file, &batch);
    if (error)
        return error;
    const struct op *op = batch_stat(batch, file);
    file_release(file);
    batch_wait(batch);
    *size = op->size;
    return batch_finish(batch);
}

int quarantine_cut(struct store *store, const struct stray *stray)
{
    struct file *file;
    struct batch *batch;
    const int error = prepare_io(store, stray, &file, &batch);
    if (error)
        return error;
    const struct op *op =
        stray->keep ? batch_open_to_write(batch, file) : batch_unlink(batch, file);
    batch_wait(batch);
    if (stray->keep && !op->result && op->size > stray->keep)
        batch_truncate(batch, file, stray->keep);
    file_release(file);
    return batch_finish(batch);
}

static int lock_and_forget(struct store *store, const struct stray *stray)
{
    catalog_lock(store->catalog);
    const int error = forget(store, stray);
    store_may_have_forked(store);
    return catalog_unlock(store->catalog, error);
}

/* Guards against a wrong row. -EEXIST if a segment needs the bytes that would be freed. */
static int check_unneeded(struct store *store, const struct stray *stray)
{
    struct segment segment;
    const struct segment_row *row = &segment.row;
    catalog_lock(store->catalog);
    const int error = store_segment(store, stray->segment, &segment);
    catalog_unlock(store->catalog, 0);
    if (error)
        return error == -ENOENT ? 0 : error;
    const bool needed = id_equal(&row->id, &stray->id) && stray->shard < row->shards &&
                        row->disks[stray->shard] == stray->member &&
                        stray->keep < segment_shard_size(&segment, stray->shard, row->run_count);
    return needed ? -EEXIST : 0;
}

int quarantine_free(struct store *store, const struct stray *stray)
{
    lock_assert_held(&store->quarantine.lock);
    int error = check_unneeded(store, stray);
    if (error == -EEXIST)
        return lock_and_forget(store, stray);
    if (!error)
        error = quarantine_cut(store, stray);
    return error && error != -ENOENT ? error : lock_and_forget(store, stray);
}

/* ---- Freeing for space, or by age ---- */

/*
 * The oldest stray on the member that may be freed, dropped ones first. -ENOENT if there is none.
 */
static int next_to_free(struct store *store, uint32_t member, bool dropped_too, struct stray *stray)
{
    lock_assert_held(&store->quarantine.lock);
    catalog_lock(store->catalog);
    int error = catalog_failed(store->catalog) ? -EIO
                : dropped_too ? stray_oldest(store->catalog, member, STRAY_DROPPED, stray)
                              : -ENOENT;
    if (error == -ENOENT && !store_may_have_forked(store))
        error = stray_oldest(store->catalog, member, STRAY_UNKNOWN, stray);
    return catalog_unlock(store->catalog, error);
}

void store_make_space(struct store *store, uint64_t bytes)
{
    struct quarantine *quarantine = &store->quarantine;
    if (!quarantine->counts[STRAY_DROPPED] && !quarantine->counts[STRAY_UNKNOWN])
        return;
    struct member_bytes space = {0};
    quarantine_add_space(store, &space);
    for (size_t i = 0; i < disks_count(store->set); i++) {
        struct disk_health health = disk_health(disks_at(store->set, i));
        if (!member_bytes_get(&space, health.member) || !place_is_short(store, &health, bytes))
            continue;
        lock_acquire(&quarantine->lock);
        health = disk_health(disks_at(store->set, i));
        struct stray stray = {0};
        while (place_is_short(store, &health, bytes) &&
               !next_to_free(store, health.member, true, &stray) && !quarantine_free(store, &stray))
            health.free += stray.bytes;
        disks_check(store->set, 100);
        lock_release(&quarantine->lock);
    }
}

static bool is_expired(int64_t found)
{
    return found <= clock_wall().tv_sec - WEEK;
}

/* Frees the member's expired strays. Returns when the oldest that is left was found. */
static int64_t expire_on(struct store *store, uint32_t member)
{
    for (;;) {
        struct stray stray = {0};
        lock_acquire(&store->quarantine.lock);
        int error = next_to_free(store, member, false, &stray);
        const bool due = !error && is_expired(stray.found);
        if (due)
            error = quarantine_free(store, &stray);
        lock_release(&store->quarantine.lock);
        if (error || !due)
            return error ? INT64_MAX : stray.found;
    }
}

/* A disk that is away is skipped. The review after its return sets `oldest` back. */
void store_expire_strays(struct store *store)
{
    struct quarantine *quarantine = &store->quarantine;
    if (!is_expired(quarantine->oldest))
        return;
    /* A stray that is found from now on is younger. */
    int64_t oldest = clock_wall().tv_sec;
    for (size_t i = 0; i < disks_count(store->set); i++) {
        const struct disk_health health = disk_health(disks_at(store->set, i));
        const int64_t found = health.writable ? expire_on(store, health.member) : oldest;
        oldest = found < oldest ? found : oldest;
    }
    quarantine->oldest = oldest;
}

/* ---- After a sweep ---- */

/* Frees the old copy of a shard that has moved, once nothing can need it. */
static int review_replaced(struct store *store, const struct stray *stray, uint64_t size)
{
    lock_assert_held(&store->quarantine.lock);
    struct segment segment;
    struct shard_status status;
    bool unverified = true;
    catalog_lock(store->catalog);
    const bool forked = store_may_have_forked(store);
    int error = history_is_unverified(store->catalog, &unverified);
    if (!error)
        error = store_segment(store, stray->segment, &segment);
    catalog_unlock(store->catalog, 0);
    if (error)
        return error == -ENOENT ? 0 : error;
    if (stray->shard >= segment.row.shards || segment.row.disks[stray->shard] == stray->member)
        return lock_and_forget(store, stray);
    const bool has_tail = size > segment_shard_size(&segment, stray->shard, segment.row.run_count);
    if (forked || unverified || (has_tail && !is_expired(stray->found)))
        return 0;
    error = store_shard_status(store, &segment, &status);
    /* While the segment has any damage, this copy may hold the only good version of a block. */
    if (error || status.missing || status.suspect)
        return error;
    return quarantine_free(store, stray);
}

static bool is_member(struct store *store, uint32_t member)
{
    struct member_row row;
    catalog_lock(store->catalog);
    const int error = catalog_unlock(store->catalog, member_next(store->catalog, member - 1, &row));
    return error ? error != -ENOENT : row.number == member;
}

/*
 * Forgets a stray whose file or tail is gone. One that is ahead of this catalog becomes merely
 * unknown once the user has given up the other histories.
 */
static int check_stray(struct store *store, struct stray *stray, uint64_t *size)
{
    lock_assert_held(&store->quarantine.lock);
    const int error = quarantine_measure(store, stray, size);
    if (error == -ENOENT || (!error && stray->keep && *size <= stray->keep) ||
        (error == -ENODEV && !is_member(store, stray->member)))
        return lock_and_forget(store, stray);
    if (stray->kind != STRAY_AHEAD || !history_others_are_given_up(store->catalog))
        return 0;
    stray->kind = STRAY_UNKNOWN;
    return quarantine_put(store, *stray);
}

static int free_if_due(struct store *store, struct stray *stray, uint64_t *size)
{
    lock_assert_held(&store->quarantine.lock);
    if (stray->kind == STRAY_REPLACED && !quarantine_measure(store, stray, size))
        return review_replaced(store, stray, *size);
    if (stray->kind == STRAY_UNKNOWN && stray->found < store->quarantine.oldest)
        store->quarantine.oldest = stray->found;
    if (stray->kind != STRAY_DROPPED || store_catalog_is_old(store) || store->quarantine.partial)
        return 0;
    const int error = quarantine_free(store, stray);
    return error == -ENODEV ? 0 : error;
}

static int each_stray(struct store *store,
                      int (*visit)(struct store *store, struct stray *stray, uint64_t *size))
{
    struct stray stray = {0};
    int error = 0;
    while (!error) {
        uint64_t size = 0;
        lock_acquire(&store->quarantine.lock);
        catalog_lock(store->catalog);
        error = store->quarantine.has_table ? stray_next(store->catalog, &stray) : -ENOENT;
        catalog_unlock(store->catalog, 0);
        if (!error)
            error = visit(store, &stray, &size);
        lock_release(&store->quarantine.lock);
    }
    return error == -ENOENT ? 0 : error;
}

int store_review_strays(struct store *store)
{
    int error = each_stray(store, check_stray);
    if (!error)
        error = each_stray(store, free_if_due);
    store_expire_strays(store);
    disks_check(store->set, 100);
    return error;
}
