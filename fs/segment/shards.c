#include "fs/segment/shards.h"

#include <errno.h>
#include <stdatomic.h>
#include <stdlib.h>

#include "fs/base/bytes.h"
#include "fs/segment/copies.h"

struct counted_shards {
    struct shards shards; /* first, so that a pointer to it is also one to the whole */
    atomic_uint references;
};

struct shards *shards_hold(struct shards *shards)
{
    ((struct counted_shards *)shards)->references++;
    return shards;
}

static void free_shards(struct counted_shards *counted)
{
    for (size_t i = 0; i < XC_MAX_SHARDS; i++) {
        file_release(counted->shards.primary[i]);
        file_release(counted->shards.spare[i]);
    }
    free(counted);
}

void shards_release(struct shards *shards)
{
    struct counted_shards *counted = (struct counted_shards *)shards;
    if (counted && !--counted->references)
        free_shards(counted);
}

/* Waits for the opens of the shards, but not for laggards that the others can stand in for. */
static void await_enough(struct batch *batch, const struct segment *segment,
                         const struct op *const *ops)
{
    if (batch_wait_prompt(batch))
        return;
    uint32_t lacking = segment->row.suspect;
    for (unsigned i = 0; i < segment->row.shards; i++) {
        if (!ops[i] || !batch_is_done(batch, op_disk(ops[i])) || ops[i]->result < 0)
            lacking |= bit(i);
    }
    if (bit_count(lacking) <= segment->tolerance)
        batch_cancel(batch);
}

/* Leaves a file NULL if the shard's member is away, or cannot open it. */
static int open_primaries(struct disks *set, const struct segment *segment, bool promptly,
                          struct shards *shards, uint64_t *sizes)
{
    struct file **files = shards->primary;
    const unsigned count = segment->row.shards;
    struct batch *batch = batch_new(set, count, 0);
    const struct op *ops[XC_MAX_SHARDS] = {NULL};
    int error = batch ? 0 : -ENOMEM;
    for (unsigned i = 0; i < count && !error; i++) {
        const struct shard_name name = segment_shard_name(segment, i);
        struct disk_handle *handle = disks_member_handle(set, segment->row.disks[i]);
        files[i] = handle ? shard_file(handle, &name, "") : NULL;
        if (files[i])
            ops[i] = batch_open(batch, files[i]);
        else if (handle)
            error = -ENOMEM;
        handle_release(handle);
    }
    if (batch && promptly)
        await_enough(batch, segment, ops);
    if (batch)
        batch_wait(batch);
    for (unsigned i = 0; i < count; i++) {
        sizes[i] = ops[i] ? ops[i]->size : 0;
        if (ops[i] && ops[i]->result < 0) {
            if (error_is_shortage((int)ops[i]->result))
                error = (int)ops[i]->result;
            shards->late |= ops[i]->result == -ECANCELED ? bit(i) : 0;
            file_release(files[i]);
            files[i] = NULL;
        }
    }
    batch_free(batch);
    return error;
}

/* Takes the longest copy. Only last_resort.c reads the others. */
static int find_spare(struct disks *set, const struct segment *segment, unsigned shard,
                      bool everywhere, struct shards *shards)
{
    struct copies copies;
    const int error = copies_open(set, segment, shard, everywhere, &copies);
    if (copies.count)
        shards->spare[shard] = file_hold(copies.files[0]);
    copies_release(&copies);
    return error;
}

static int open_all(struct disks *set, const struct segment *segment, bool promptly,
                    struct shards **out)
{
    const struct segment_row *row = &segment->row;
    struct counted_shards *counted = malloc(sizeof *counted);
    if (!counted)
        return -ENOMEM;
    *counted = (struct counted_shards){.references = 1};
    struct shards *shards = &counted->shards;
    uint64_t sizes[XC_MAX_SHARDS];
    int error = open_primaries(set, segment, promptly, shards, sizes);
    for (unsigned i = 0; i < row->shards && !error; i++) {
        if (shards->late & bit(i))
            continue;
        const struct file *file = shards->primary[i];
        if (file && sizes[i] < segment_shard_size(segment, i, segment->durable_runs))
            shards->cut_short |= bit(i);
        /* A second shard on one disk is no protection. */
        if (!file || !handle_writable(file_handle(file)) || shards->cut_short & bit(i) ||
            segment_shard_on(segment, row->disks[i]) != (int)i)
            shards->missing |= bit(i);
        error = find_spare(set, segment, i, (shards->missing | row->suspect) & bit(i), shards);
    }
    if (error)
        free_shards(counted);
    *out = error ? NULL : shards;
    return error;
}

int shards_open(struct disks *set, const struct segment *segment, struct shards **out)
{
    return open_all(set, segment, false, out);
}

int shards_open_promptly(struct disks *set, const struct segment *segment, struct shards **out)
{
    return open_all(set, segment, true, out);
}
