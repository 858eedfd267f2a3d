/* Finding and opening a segment's shard files, and keeping a few open. */
#include <errno.h>
#include <stdlib.h>

#include "fs/base/clock.h"
#include "fs/segment/copies.h"

/* An open descriptor hides that its file was deleted, so none is trusted for long. */
enum {
    TRUSTED_MS = 1000
};

void shards_release(struct shards *shards)
{
    if (!shards || --shards->references)
        return;
    for (size_t i = 0; i < XC_MAX_SHARDS; i++) {
        file_release(shards->primary[i]);
        file_release(shards->spare[i]);
    }
    free(shards);
}

/* Where a shard's own member does not have it, its primary is NULL. */
static int open_primaries(struct store *store, const struct segment *segment, struct file **files,
                          uint64_t *sizes)
{
    const unsigned count = segment->row.shards;
    struct batch *batch = batch_new(store->set, count, 0);
    const struct op *ops[XC_MAX_SHARDS] = {NULL};
    int error = batch ? 0 : -ENOMEM;
    for (unsigned i = 0; i < count && !error; i++) {
        const struct shard_name name = segment_shard_name(segment, i);
        struct disk_handle *handle = disks_member_handle(store->set, segment->row.disks[i]);
        files[i] = handle ? shard_file(handle, &name, "") : NULL;
        if (files[i])
            ops[i] = batch_open(batch, files[i]);
        else if (handle)
            error = -ENOMEM;
        handle_release(handle);
    }
    if (batch)
        batch_wait(batch);
    for (unsigned i = 0; i < count; i++) {
        sizes[i] = ops[i] ? ops[i]->size : 0;
        if (ops[i] && ops[i]->result < 0) {
            if (error_is_shortage((int)ops[i]->result))
                error = (int)ops[i]->result;
            file_release(files[i]);
            files[i] = NULL;
        }
    }
    batch_free(batch);
    return error;
}

/* Takes the longest copy. The others are read only if a block cannot be had otherwise. */
static int find_spare(struct store *store, const struct segment *segment, unsigned shard,
                      bool everywhere, struct shards *shards)
{
    struct copies copies;
    const int error = copies_open(store, segment, shard, everywhere, &copies);
    if (copies.count)
        shards->spare[shard] = file_hold(copies.files[0]);
    copies_release(&copies);
    return error;
}

int shards_open(struct store *store, const struct segment *segment, struct shards **out)
{
    const struct segment_row *row = &segment->row;
    struct shards *shards = malloc(sizeof *shards);
    if (!shards)
        return -ENOMEM;
    *shards = (struct shards){.references = 1,
                              .number = row->number,
                              .generation = disks_generation(store->set),
                              .opened_at = clock_ms()};
    uint64_t sizes[XC_MAX_SHARDS];
    int error = open_primaries(store, segment, shards->primary, sizes);
    for (unsigned i = 0; i < row->shards && !error; i++) {
        const struct file *file = shards->primary[i];
        if (file && sizes[i] < segment_shard_size(segment, i, segment->durable_runs))
            shards->cut_short |= bit(i);
        /* A second shard on one disk is no protection. */
        if (!file || !handle_writable(file_handle(file)) || shards->cut_short & bit(i) ||
            store_shard_on(segment, row->disks[i]) != (int)i)
            shards->missing |= bit(i);
        error = find_spare(store, segment, i, (shards->missing | row->suspect) & bit(i), shards);
    }
    if (error)
        shards_release(shards);
    *out = error ? NULL : shards;
    return error;
}

static bool is_trusted(const struct store *store, const struct shards *shards)
{
    return shards->generation == disks_generation(store->set) &&
           clock_ms() - shards->opened_at < TRUSTED_MS;
}

int shards_cached(struct store *store, const struct segment *segment, struct shards **out)
{
    struct shards **slot = &store->cache[segment->row.number % CACHED_SHARDS];
    lock_acquire(&store->lock);
    *out =
        *slot && (*slot)->number == segment->row.number && is_trusted(store, *slot) ? *slot : NULL;
    if (*out)
        (*out)->references++;
    lock_release(&store->lock);
    if (*out)
        return 0;
    const int error = shards_open(store, segment, out);
    if (error)
        return error;
    (*out)->references++;
    lock_acquire(&store->lock);
    struct shards *old = *slot;
    *slot = *out;
    lock_release(&store->lock);
    shards_release(old);
    return 0;
}

static void evict(struct store *store, uint64_t number, bool only_untrusted)
{
    for (size_t i = 0; i < CACHED_SHARDS; i++) {
        lock_acquire(&store->lock);
        struct shards *shards = store->cache[i];
        const bool drop = shards && (!number || shards->number == number) &&
                          !(only_untrusted && is_trusted(store, shards));
        if (drop)
            store->cache[i] = NULL;
        lock_release(&store->lock);
        if (drop)
            shards_release(shards);
    }
}

void shards_forget(struct store *store, uint64_t number)
{
    evict(store, number, false);
}

void store_release_idle(struct store *store)
{
    evict(store, 0, true);
}

void shards_unlink(struct store *store, struct shard_name name, const uint32_t *disks,
                   uint32_t count)
{
    shards_forget(store, name.number);
    repair_queue_forget(store, name.number);
    struct batch *batch = batch_new(store->set, count, 0);
    if (!batch)
        return;
    for (name.shard = 0; name.shard < count; name.shard++) {
        struct disk_handle *handle = disks_member_handle(store->set, disks[name.shard]);
        struct file *file = handle ? shard_file(handle, &name, "") : NULL;
        if (file)
            batch_unlink(batch, file);
        file_release(file);
        handle_release(handle);
    }
    batch_finish(batch);
}
