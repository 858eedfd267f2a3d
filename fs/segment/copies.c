#include "fs/segment/copies.h"

#include <errno.h>

static void insert_by_size(struct copies *copies, struct file *file, uint64_t size)
{
    size_t at = copies->count++;
    for (; at && copies->sizes[at - 1] < size; at--) {
        copies->files[at] = copies->files[at - 1];
        copies->sizes[at] = copies->sizes[at - 1];
    }
    copies->files[at] = file_hold(file);
    copies->sizes[at] = size;
}

/* Names the shard on each disk that may have a copy. A file is NULL when out of memory. */
static size_t list_candidates(struct disks *set, const struct segment *segment, unsigned shard,
                              bool everywhere, struct file *candidates[DISKS_MAX])
{
    const struct shard_name name = segment_shard_name(segment, shard);
    size_t count = 0;
    for (size_t i = 0; i < disks_count(set); i++) {
        struct disk_handle *handle = disk_get_handle(disks_at(set, i));
        const uint32_t member = handle ? handle_member(handle) : 0;
        if (handle && member != segment->row.disks[shard] && (everywhere || !member))
            candidates[count++] = shard_file(handle, &name, "");
        handle_release(handle);
    }
    return count;
}

int copies_open(struct disks *set, const struct segment *segment, unsigned shard, bool everywhere,
                struct copies *copies)
{
    struct file *candidates[DISKS_MAX];
    const size_t count = list_candidates(set, segment, shard, everywhere, candidates);
    struct batch *batch = count ? batch_new(set, count, 0) : NULL;
    int error = count && !batch ? -ENOMEM : 0;
    for (size_t i = 0; i < count && !error; i++) {
        if (candidates[i])
            batch_open(batch, candidates[i]);
        else
            error = -ENOMEM;
    }
    if (batch)
        batch_wait(batch);
    copies->count = 0;
    for (size_t i = 0; i < count; i++) {
        const struct op *op = error ? NULL : batch_op(batch, i);
        if (op && error_is_shortage((int)op->result))
            error = (int)op->result;
        else if (op && op->result >= 0 && op->size)
            insert_by_size(copies, candidates[i], op->size);
        file_release(candidates[i]);
    }
    batch_free(batch);
    if (error)
        copies_release(copies);
    return error;
}

void copies_release(struct copies *copies)
{
    while (copies->count)
        file_release(copies->files[--copies->count]);
}
