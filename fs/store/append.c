/* The write path: appending to open segments, and submitting their stripes to the disks. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "fs/base/clock.h"
#include "fs/catalog/extent_writer.h"
#include "fs/segment/encode.h"
#include "fs/store/internal.h"

enum {
    BACKLOG = 2 << 20,          /* of each disk's queue */
    OWN_STREAM_AT = 4 << 20,    /* a file's first bytes share segments, however large it gets */
    OWN_SEGMENTS_AT = 16 << 20, /* a file that wrote this much leaves its segment to no other */
    CACHED_NEW_MOST = 24 << 20, /* of stripes that are neither durable nor pinned */
    FRESH_SPACE_MS = 100,
    WRITE_HEAD = 64,
};

_Static_assert(sizeof(struct stripe_write) <= WRITE_HEAD,
               "a stripe write must fit before its blocks");

struct open_segment *open_segment_find(const struct store *store, uint64_t number)
{
    catalog_assert_locked(store->catalog);
    struct open_segment *open = store->open_segments;
    while (open && open->segment.row.number != number)
        open = open->next;
    return open;
}

uint64_t open_segment_durable_bytes(const struct open_segment *open)
{
    return segment_rows(&open->segment, open->segment.durable_runs) *
           segment_row_bytes(&open->segment);
}

static atomic_uint_fast64_t *cache_counter(struct store *store, const struct stripe_write *write)
{
    return write->pinned ? &store->cached_pinned : &store->cached_new;
}

void open_segment_uncache(struct store *store, struct open_segment *open, uint64_t end)
{
    for (struct stripe_write **at = &open->cached, *write; (write = *at);) {
        if (write->position >= end) {
            at = &write->next;
            continue;
        }
        *at = write->next;
        *cache_counter(store, write) -= write->size;
        batch_free(write->batch);
    }
}

void open_segment_drop_writes(struct store *store, struct open_segment *open)
{
    open_segment_uncache(store, open, UINT64_MAX);
    for (struct stripe_write *write = open->writes, *next; write; write = next) {
        next = write->next;
        batch_free(write->batch);
    }
    open->writes = NULL;
}

void open_segment_free(struct store *store, struct open_segment *open)
{
    open_segment_drop_writes(store, open);
    batch_free(open->syncs);
    for (size_t i = 0; i < XC_MAX_SHARDS; i++)
        file_release(open->files[i]);
    free(open);
}

void open_segment_note_failures(struct store *store, struct open_segment *open,
                                const struct batch *batch)
{
    catalog_assert_locked(store->catalog);
    for (unsigned i = 0; i < open->segment.row.shards; i++) {
        const int error = batch_error(batch, handle_disk(file_handle(open->files[i])));
        if (error) {
            open->error = open->error ? open->error : error;
            open->dropped_out |= !error_is_full(error);
            open->broken |= bit(i);
            store->write_failed = true;
        }
    }
}

/*
 * Keeps a written stripe of user data cached, if it is pinned or the budget allows. Else frees it.
 */
static void stripe_write_complete(struct store *store, struct open_segment *open,
                                  struct stripe_write *write)
{
    const struct segment_row *row = &open->segment.row;
    const bool is_user_data = write->length && !open->moving;
    write->size = (size_t)row->strip_rows * row->shards * row->block;
    write->pinned = write->replaces || store->pinned || open->broken;
    if (is_user_data && (write->pinned || store->cached_new + write->size <= CACHED_NEW_MOST)) {
        *cache_counter(store, write) += write->size;
        write->next = open->cached;
        open->cached = write;
        return;
    }
    if (is_user_data)
        open->uncached_end = write->position + write->length;
    batch_free(write->batch);
}

void open_segment_reap(struct store *store, struct open_segment *open)
{
    catalog_assert_locked(store->catalog);
    for (struct stripe_write **at = &open->writes, *write; (write = *at);) {
        if (!write->failed && !batch_wait_until(write->batch, 0))
            return;
        if (!write->failed && batch_error(write->batch, NULL)) {
            write->failed = true;
            open_segment_note_failures(store, open, write->batch);
        }
        if (write->failed) {
            at = &write->next;
        } else {
            *at = write->next;
            stripe_write_complete(store, open, write);
        }
    }
}

static struct stripe_write *stripe_write_new(struct store *store, size_t ops, size_t memory)
{
    struct batch *batch = batch_new(store->set, ops, WRITE_HEAD + memory);
    if (!batch)
        return NULL;
    struct stripe_write *write = (struct stripe_write *)batch_memory(batch);
    *write = (struct stripe_write){.batch = batch};
    return write;
}

static uint8_t *stripe_write_memory(const struct stripe_write *write)
{
    return batch_memory(write->batch) + WRITE_HEAD;
}

static void stripe_write_submit(struct open_segment *open, struct stripe_write *write)
{
    struct stripe_write **end = &open->writes;
    while (*end)
        end = &(*end)->next;
    *end = write;
    batch_start(write->batch);
}

/* ---- New segments ---- */

static int create_shards(struct store *store, struct open_segment *open)
{
    const struct segment *segment = &open->segment;
    const unsigned count = segment->row.shards;
    for (unsigned i = 0; i < count; i++) {
        const struct shard_name name = segment_shard_name(segment, i);
        struct disk_handle *handle = disks_member_handle(store->set, segment->row.disks[i]);
        if (!handle)
            return -EAGAIN;
        open->files[i] = shard_file(handle, &name, "");
        handle_release(handle);
        if (!open->files[i])
            return -ENOMEM;
    }
    struct stripe_write *write = stripe_write_new(store, 2 * count, count * SHARD_HEADER);
    if (!write)
        return -ENOMEM;
    const struct stamp origin = pager_stamp(catalog_pager(store->catalog));
    for (unsigned i = 0; i < count; i++) {
        uint8_t *header = stripe_write_memory(write) + i * SHARD_HEADER;
        header_format(segment, i, &store->pool, &origin, header);
        batch_create(write->batch, open->files[i]);
        batch_write(write->batch, open->files[i], header, SHARD_HEADER, 0);
    }
    stripe_write_submit(open, write);
    return 0;
}

/* -EAGAIN if a disk went away between being chosen and being used. */
static int start_segment(struct store *store, struct stream *stream, bool reserve)
{
    catalog_assert_locked(store->catalog);
    int error = extent_writer_catch_up(store->catalog);
    if (error)
        return error;
    struct counters *counters = catalog_counters(store->catalog);
    struct open_segment *open = calloc(1, sizeof *open);
    if (!open)
        return -ENOMEM;
    struct segment_row *row = &open->segment.row;
    row->number = counters->next_segment;
    row->open = true;
    open->moving = stream == &store->streams[STREAM_MOVING];
    open->generation = disks_generation(store->set);
    error = disks_random(store->set, row->id.bytes, ID_SIZE);
    if (!error)
        error = place_segment(store, reserve, open);
    /* An empty change makes the next seal drop the segment if no extent uses it. */
    if (!error)
        error = segment_account(store->catalog, row->number, 0, 0);
    if (!error)
        error = create_shards(store, open);
    if (error) {
        open_segment_free(store, open);
        return error;
    }
    counters->next_segment++;
    open->changed = true;
    store->dirty = true;
    open->next = store->open_segments;
    store->open_segments = stream->open = open;
    return 0;
}

/* ---- Stripes ---- */

/* A short stripe ends its run, so only a seal or the end of the segment may follow one. */
void stream_flush(struct store *store, struct stream *stream)
{
    catalog_assert_locked(store->catalog);
    struct stripe_write *write = stream->stripe;
    struct open_segment *open = stream->open;
    if (!write)
        return;
    stream->stripe = NULL;
    struct segment *segment = &open->segment;
    struct segment_row *row = &segment->row;
    const size_t payload = segment_payload(segment);
    const uint32_t rows = (uint32_t)div_up(write->length, segment_row_bytes(segment));
    uint8_t *data = stripe_write_memory(write), *parity = data + segment->k * rows * row->block;
    const size_t used = write->length / payload * row->block + write->length % payload;
    memset(data + used, 0, (size_t)(parity - data) - used);

    if (row->run_count == open->sealed_runs)
        row->runs[row->run_count++] = 0;
    row->runs[row->run_count - 1] = (uint16_t)(row->runs[row->run_count - 1] + rows);
    struct stripe stripe;
    segment_locate(segment, open->rows, &stripe);
    open->rows += rows;
    open->changed = true;

    if (stripe_encode(segment, &stripe, data)) {
        write->failed = true;
        store->write_failed = true;
        open->error = -ENOMEM;
        open->broken = UINT32_MAX >> (32 - row->shards);
    }
    for (unsigned i = 0; i < row->shards && !write->failed; i++) {
        const size_t size = rows * segment_stride(segment, i);
        uint8_t *strip = i < segment->k ? data + i * size : parity + (i - segment->k) * size;
        batch_write(write->batch, open->files[i], strip, size, stripe_offset(segment, &stripe, i));
    }
    stripe_write_submit(open, write);
}

static void stream_finish(struct store *store, struct stream *stream)
{
    if (!stream->open)
        return;
    stream_flush(store, stream);
    stream->open->finished = stream->open->changed = true;
    store->dirty = true;
    stream->open->segment.row.open = false;
    stream->open = NULL;
}

void store_finish(struct store *store, uint64_t number)
{
    catalog_assert_locked(store->catalog);
    for (size_t i = 0; i < STREAMS; i++) {
        struct stream *stream = &store->streams[i];
        if (stream->open && (!number || stream->open->segment.row.number == number))
            stream_finish(store, stream);
    }
}

static bool can_take_stripe(struct store *store, const struct open_segment *open, bool reserve)
{
    const struct segment *segment = &open->segment;
    const struct segment_row *row = &segment->row;
    if (open->broken || open->rows + row->strip_rows > open->most_rows ||
        open->sealed_runs == SEGMENT_MAX_RUNS)
        return false;
    for (unsigned i = 0; i < row->shards; i++) {
        struct disk_handle *handle = file_handle(open->files[i]);
        const struct disk_health health = disk_health(handle_disk(handle));
        if (!handle_writable(handle) ||
            place_usable(store, &health, reserve) < row->strip_rows * segment_stride(segment, i))
            return false;
        /* Placement gets the chance to go round a disk that has turned slow. */
        if (health.slow && !open->moving && open->generation != disks_generation(store->set))
            return false;
    }
    /* A narrow segment wastes space, so it ends when more disks have come. */
    return segment->k == store->shape->k || open->generation == disks_generation(store->set);
}

static int start_stripe(struct store *store, struct stream *stream, bool reserve)
{
    for (struct open_segment *open = store->open_segments; open; open = open->next)
        open_segment_reap(store, open);
    if (stream->open && !can_take_stripe(store, stream->open, reserve))
        stream_finish(store, stream);
    while (!stream->open) {
        const int error = start_segment(store, stream, reserve);
        if (error && error != -EAGAIN)
            return error;
    }
    const struct segment *segment = &stream->open->segment;
    const size_t row_size = segment->row.shards * (segment->row.block + CHECKSUM);
    stream->stripe =
        stripe_write_new(store, segment->row.shards, segment->row.strip_rows * row_size);
    if (!stream->stripe)
        return -ENOMEM;
    stream->stripe->position = stream->open->rows * segment_row_bytes(segment);
    return 0;
}

/* A file that comes back for a stream shows that there are more writers than streams. */
static struct stream *add_stream_for(struct store *store, uint64_t inode)
{
    for (size_t i = 0; i < OWN_STREAMS_MAX; i++) {
        if (store->displaced[i] != inode ||
            OWN_STREAMS_LEAST + store->more_streams == OWN_STREAMS_MAX)
            continue;
        store->displaced[i] = 0;
        return &store->streams[STREAM_FIRST_OWN + OWN_STREAMS_LEAST + store->more_streams++];
    }
    return NULL;
}

/* A large file that is written in order gets a stream of its own, and so whole shards. */
static struct stream *choose_stream(struct store *store, const struct extent *extent, size_t size)
{
    struct stream *shared = &store->streams[STREAM_SHARED];
    struct stream *oldest = &store->streams[STREAM_FIRST_OWN];
    for (size_t i = 0; i < OWN_STREAMS_LEAST + store->more_streams; i++) {
        struct stream *stream = &store->streams[STREAM_FIRST_OWN + i];
        if (stream->inode == extent->inode)
            return stream->next_offset == extent->offset || size >= 64 << 10 ? stream : shared;
        if (stream->used_at < oldest->used_at)
            oldest = stream;
    }
    const bool in_order = shared->inode == extent->inode && shared->next_offset == extent->offset;
    if (extent->offset < OWN_STREAM_AT || (!in_order && size < 64 << 10))
        return shared;
    struct stream *added = add_stream_for(store, extent->inode);
    if (added)
        return added;
    store->displaced[store->displacements++ % OWN_STREAMS_MAX] = oldest->inode;
    if (oldest->owned_bytes >= OWN_SEGMENTS_AT)
        stream_finish(store, oldest);
    oldest->owned_bytes = 0;
    return oldest;
}

/* Copies from `in` to the payloads of a stripe's blocks, or if that is NULL from them to `out`. */
static void copy_payloads(const struct segment *segment, const struct stripe_write *write,
                          uint64_t at, const uint8_t *in, uint8_t *out, size_t size)
{
    const size_t payload = segment_payload(segment);
    for (size_t done = 0, step; done < size; done += step, at += step) {
        uint8_t *place =
            stripe_write_memory(write) + at / payload * segment->row.block + at % payload;
        step = min_u64(size - done, payload - at % payload);
        if (in)
            memcpy(place, in + done, step);
        else
            memcpy(out + done, place, step);
    }
}

int store_append(struct store *store, const void *data, size_t size, bool moving,
                 struct extent *extent)
{
    catalog_assert_locked(store->catalog);
    struct stream *stream =
        moving ? &store->streams[STREAM_MOVING] : choose_stream(store, extent, size);
    const int error = stream->open && stream->stripe ? 0 : start_stripe(store, stream, moving);
    if (error)
        return error;
    const struct segment *segment = &stream->open->segment;
    struct stripe_write *stripe = stream->stripe;
    const uint64_t capacity = segment->row.strip_rows * segment_row_bytes(segment);
    extent->segment = segment->row.number;
    extent->position = stripe->position + stripe->length;
    extent->length = min_u64(min_u64(size, EXTENT_MAX), capacity - stripe->length);
    copy_payloads(segment, stripe, stripe->length, data, NULL, extent->length);
    stripe->length += extent->length;
    if (stripe->length == capacity)
        stream_flush(store, stream);

    stream->inode = extent->inode;
    stream->next_offset = extent->offset + extent->length;
    stream->owned_bytes += extent->length;
    stream->used_at = ++store->appends;
    if (!moving)
        store->used_at = clock_ms();
    store->unsealed += extent->length;
    store->dirty = true;
    return 0;
}

static bool holds(const struct stripe_write *write, uint64_t position)
{
    return write && position >= write->position && position - write->position < write->length;
}

static struct stripe_write *find_in_list(struct stripe_write *write, uint64_t position)
{
    while (write && !holds(write, position))
        write = write->next;
    return write;
}

static struct stripe_write *stripe_write_at(const struct store *store,
                                            const struct open_segment *open, uint64_t position)
{
    for (size_t i = 0; i < STREAMS; i++) {
        if (store->streams[i].open == open && holds(store->streams[i].stripe, position))
            return store->streams[i].stripe;
    }
    struct stripe_write *write = find_in_list(open->writes, position);
    return write ? write : find_in_list(open->cached, position);
}

void store_mark_replacing(struct store *store, const struct extent *extent)
{
    catalog_assert_locked(store->catalog);
    struct stripe_write *write =
        stripe_write_at(store, open_segment_find(store, extent->segment), extent->position);
    write->replaces = true;
}

void store_throttle(struct store *store)
{
    /* Other programs may have filled a disk during a pause. Refusing beats a failed write. */
    const uint64_t now = clock_ms();
    const uint64_t pause = now - atomic_exchange(&store->appended_at, now);
    if (pause > FRESH_SPACE_MS)
        disks_check(store->set, FRESH_SPACE_MS);
    if (pause)
        store_make_space(store, 0);
    disks_throttle(store->set, BACKLOG);
}

size_t open_segment_read(struct store *store, struct open_segment *open, uint64_t position,
                         size_t size, uint8_t *out)
{
    catalog_assert_locked(store->catalog);
    const struct stripe_write *write = stripe_write_at(store, open, position);
    if (!write)
        return 0;
    const uint64_t at = position - write->position;
    size = min_u64(size, write->length - at);
    copy_payloads(&open->segment, write, at, NULL, out, size);
    return size;
}
