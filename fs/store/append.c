/* Filling stripes, and sending them to the disks. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "fs/base/clock.h"
#include "fs/catalog/extent_writer.h"
#include "fs/store/internal.h"

enum {
    BACKLOG = 2 << 20,       /* of each disk's queue */
    OWN_STREAM_AT = 4 << 20, /* a file's first bytes share segments, however large it gets */
    OWN_SEGMENTS_AT = 16 << 20,
    CACHED_NEW_MOST = 24 << 20, /* of stripes that are neither durable nor pinned */
    FRESH_SPACE_MS = 100,
    FLIGHT_HEAD = 64,
};

_Static_assert(sizeof(struct flight) <= FLIGHT_HEAD, "a flight heads its batch's memory");

struct draft *draft_find(const struct store *store, uint64_t number)
{
    struct draft *draft = store->drafts;
    while (draft && draft->segment.row.number != number)
        draft = draft->next;
    return draft;
}

uint64_t draft_durable_bytes(const struct draft *draft)
{
    return segment_rows(&draft->segment, draft->segment.durable_runs) *
           segment_row_bytes(&draft->segment);
}

static atomic_uint_fast64_t *cache_counter(struct store *store, const struct flight *flight)
{
    return flight->pinned ? &store->cached_pinned : &store->cached_new;
}

void draft_uncache(struct store *store, struct draft *draft, uint64_t end)
{
    for (struct flight **at = &draft->cached, *flight; (flight = *at);) {
        if (flight->position >= end) {
            at = &flight->next;
            continue;
        }
        *at = flight->next;
        *cache_counter(store, flight) -= flight->size;
        batch_free(flight->batch);
    }
}

void draft_drop_flights(struct store *store, struct draft *draft)
{
    draft_uncache(store, draft, UINT64_MAX);
    for (struct flight *flight = draft->flights, *next; flight; flight = next) {
        next = flight->next;
        batch_free(flight->batch);
    }
    draft->flights = NULL;
}

void draft_free(struct store *store, struct draft *draft)
{
    draft_drop_flights(store, draft);
    batch_free(draft->syncs);
    for (size_t i = 0; i < XC_MAX_SHARDS; i++)
        file_release(draft->files[i]);
    free(draft);
}

void draft_note_failures(struct store *store, struct draft *draft, const struct batch *batch)
{
    for (unsigned i = 0; i < draft->segment.row.shards; i++) {
        const int error = batch_error(batch, link_disk(file_link(draft->files[i])));
        if (error) {
            draft->error = draft->error ? draft->error : error;
            draft->dropped_out |= !error_is_full(error);
            draft->broken |= bit(i);
            store->wounded = true;
        }
    }
}

static void flight_land(struct store *store, struct draft *draft, struct flight *flight)
{
    const struct segment_row *row = &draft->segment.row;
    const bool is_users = flight->length && !draft->moving;
    flight->size = (size_t)row->strip_rows * row->shards * row->block;
    flight->pinned = flight->replaces || store->pinned || draft->broken;
    if (is_users && (flight->pinned || store->cached_new + flight->size <= CACHED_NEW_MOST)) {
        *cache_counter(store, flight) += flight->size;
        flight->next = draft->cached;
        draft->cached = flight;
        return;
    }
    if (is_users)
        draft->uncached_end = flight->position + flight->length;
    batch_free(flight->batch);
}

void draft_reap(struct store *store, struct draft *draft)
{
    for (struct flight **at = &draft->flights, *flight; (flight = *at);) {
        if (!flight->failed && !batch_wait_until(flight->batch, 0))
            return;
        if (!flight->failed && batch_error(flight->batch, NULL)) {
            flight->failed = true;
            draft_note_failures(store, draft, flight->batch);
        }
        if (flight->failed) {
            at = &flight->next;
        } else {
            *at = flight->next;
            flight_land(store, draft, flight);
        }
    }
}

static struct flight *flight_new(struct store *store, size_t ops, size_t memory)
{
    struct batch *batch = batch_new(store->set, ops, FLIGHT_HEAD + memory);
    if (!batch)
        return NULL;
    struct flight *flight = (struct flight *)batch_memory(batch);
    *flight = (struct flight){.batch = batch};
    return flight;
}

static uint8_t *flight_memory(const struct flight *flight)
{
    return batch_memory(flight->batch) + FLIGHT_HEAD;
}

static void flight_launch(struct draft *draft, struct flight *flight)
{
    struct flight **end = &draft->flights;
    while (*end)
        end = &(*end)->next;
    *end = flight;
    batch_start(flight->batch);
}

/* ---- New segments ---- */

static int create_shards(struct store *store, struct draft *draft)
{
    const struct segment *segment = &draft->segment;
    const unsigned count = segment->row.shards;
    for (unsigned i = 0; i < count; i++) {
        const struct shard_name name = segment_shard_name(segment, i);
        struct link *link = disks_member_link(store->set, segment->row.disks[i]);
        if (!link)
            return -EAGAIN;
        draft->files[i] = shard_file(link, &name, "");
        link_release(link);
        if (!draft->files[i])
            return -ENOMEM;
    }
    struct flight *flight = flight_new(store, 2 * count, count * SHARD_HEADER);
    if (!flight)
        return -ENOMEM;
    const struct stamp origin = mirror_stamp(catalog_mirror(store->catalog));
    for (unsigned i = 0; i < count; i++) {
        uint8_t *header = flight_memory(flight) + i * SHARD_HEADER;
        header_format(segment, i, &store->pool, &origin, header);
        batch_create(flight->batch, draft->files[i]);
        batch_write(flight->batch, draft->files[i], header, SHARD_HEADER, 0);
    }
    flight_launch(draft, flight);
    return 0;
}

/* -EAGAIN if a disk went away between being chosen and being used. */
static int start_draft(struct store *store, struct stream *stream, bool reserve)
{
    int error = scribe_catch_up(store->catalog);
    if (error)
        return error;
    struct counters *counters = catalog_counters(store->catalog);
    struct draft *draft = calloc(1, sizeof *draft);
    if (!draft)
        return -ENOMEM;
    struct segment_row *row = &draft->segment.row;
    row->number = counters->next_segment;
    row->open = true;
    draft->moving = stream == &store->streams[STREAM_MOVING];
    draft->generation = disks_generation(store->set);
    error = disks_random(store->set, row->id.bytes, ID_SIZE);
    if (!error)
        error = place_segment(store, reserve, draft);
    /* This has the commit look at the segment, and drop it if no extent comes to use it. */
    if (!error)
        error = segment_account(store->catalog, row->number, 0, 0);
    if (!error)
        error = create_shards(store, draft);
    if (error) {
        draft_free(store, draft);
        return error;
    }
    counters->next_segment++;
    draft->changed = true;
    store->dirty = true;
    draft->next = store->drafts;
    store->drafts = stream->draft = draft;
    return 0;
}

/* ---- Stripes ---- */

/* A short stripe ends its run, so only a seal or the end of the segment may follow one. */
void stream_flush(struct store *store, struct stream *stream)
{
    struct flight *flight = stream->stripe;
    struct draft *draft = stream->draft;
    if (!flight)
        return;
    stream->stripe = NULL;
    struct segment *segment = &draft->segment;
    struct segment_row *row = &segment->row;
    const size_t payload = segment_payload(segment);
    const uint32_t rows = (uint32_t)div_up(flight->length, segment_row_bytes(segment));
    uint8_t *data = flight_memory(flight), *parity = data + segment->k * rows * row->block;
    const size_t used = flight->length / payload * row->block + flight->length % payload;
    memset(data + used, 0, (size_t)(parity - data) - used);

    if (row->run_count == draft->sealed_runs)
        row->runs[row->run_count++] = 0;
    row->runs[row->run_count - 1] = (uint16_t)(row->runs[row->run_count - 1] + rows);
    struct stripe stripe;
    segment_locate(segment, draft->rows, &stripe);
    draft->rows += rows;
    draft->changed = true;

    if (stripe_encode(segment, &stripe, data)) {
        flight->failed = true;
        store->wounded = true;
        draft->error = -ENOMEM;
        draft->broken = UINT32_MAX >> (32 - row->shards);
    }
    for (unsigned i = 0; i < row->shards && !flight->failed; i++) {
        const size_t size = rows * segment_stride(segment, i);
        uint8_t *strip = i < segment->k ? data + i * size : parity + (i - segment->k) * size;
        batch_write(flight->batch, draft->files[i], strip, size,
                    stripe_offset(segment, &stripe, i));
    }
    flight_launch(draft, flight);
}

static void stream_finish(struct store *store, struct stream *stream)
{
    if (!stream->draft)
        return;
    stream_flush(store, stream);
    stream->draft->finished = stream->draft->changed = true;
    store->dirty = true;
    stream->draft->segment.row.open = false;
    stream->draft = NULL;
}

void store_finish(struct store *store, uint64_t number)
{
    for (size_t i = 0; i < STREAMS; i++) {
        struct stream *stream = &store->streams[i];
        if (stream->draft && (!number || stream->draft->segment.row.number == number))
            stream_finish(store, stream);
    }
}

static bool takes_a_stripe(struct store *store, const struct draft *draft, bool reserve)
{
    const struct segment *segment = &draft->segment;
    const struct segment_row *row = &segment->row;
    if (draft->broken || draft->rows + row->strip_rows > draft->most_rows ||
        draft->sealed_runs == SEGMENT_MAX_RUNS)
        return false;
    for (unsigned i = 0; i < row->shards; i++) {
        struct link *link = file_link(draft->files[i]);
        const struct disk_health health = disk_health(link_disk(link));
        if (!link_writable(link) ||
            place_room(store, &health, reserve) < row->strip_rows * segment_stride(segment, i))
            return false;
    }
    /* A narrow segment wastes space, so it ends when more disks have come. */
    return segment->k == store->shape->k || draft->generation == disks_generation(store->set);
}

static int start_stripe(struct store *store, struct stream *stream, bool reserve)
{
    for (struct draft *draft = store->drafts; draft; draft = draft->next)
        draft_reap(store, draft);
    if (stream->draft && !takes_a_stripe(store, stream->draft, reserve))
        stream_finish(store, stream);
    while (!stream->draft) {
        const int error = start_draft(store, stream, reserve);
        if (error && error != -EAGAIN)
            return error;
    }
    const struct segment *segment = &stream->draft->segment;
    const size_t row_size = segment->row.shards * (segment->row.block + CHECKSUM);
    stream->stripe = flight_new(store, segment->row.shards, segment->row.strip_rows * row_size);
    if (!stream->stripe)
        return -ENOMEM;
    stream->stripe->position = stream->draft->rows * segment_row_bytes(segment);
    return 0;
}

/* A large file that is written in order gets a stream of its own, and so whole shards. */
static struct stream *choose_stream(struct store *store, const struct extent *extent, size_t size)
{
    struct stream *shared = &store->streams[STREAM_SHARED], *oldest = NULL;
    for (size_t i = STREAM_FIRST_OWN; i < STREAMS; i++) {
        struct stream *stream = &store->streams[i];
        if (stream->inode == extent->inode)
            return stream->next_offset == extent->offset || size >= 64 << 10 ? stream : shared;
        if (!oldest || stream->used_at < oldest->used_at)
            oldest = stream;
    }
    const bool in_order = shared->inode == extent->inode && shared->next_offset == extent->offset;
    if (extent->offset < OWN_STREAM_AT || (!in_order && size < 64 << 10))
        return shared;
    if (oldest->owned_bytes >= OWN_SEGMENTS_AT)
        stream_finish(store, oldest);
    oldest->owned_bytes = 0;
    return oldest;
}

/* Moves bytes between a flat buffer and the payloads of a stripe's blocks. */
static void copy_payloads(const struct segment *segment, const struct flight *flight, uint64_t at,
                          const uint8_t *in, uint8_t *out, size_t size)
{
    const size_t payload = segment_payload(segment);
    for (size_t done = 0, step; done < size; done += step, at += step) {
        uint8_t *place = flight_memory(flight) + at / payload * segment->row.block + at % payload;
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
    struct stream *stream =
        moving ? &store->streams[STREAM_MOVING] : choose_stream(store, extent, size);
    const int error = stream->stripe ? 0 : start_stripe(store, stream, moving);
    if (error)
        return error;
    const struct segment *segment = &stream->draft->segment;
    struct flight *stripe = stream->stripe;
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

static bool holds(const struct flight *flight, uint64_t position)
{
    return flight && position >= flight->position && position - flight->position < flight->length;
}

static struct flight *flight_among(struct flight *flight, uint64_t position)
{
    while (flight && !holds(flight, position))
        flight = flight->next;
    return flight;
}

static struct flight *flight_at(const struct store *store, const struct draft *draft,
                                uint64_t position)
{
    for (size_t i = 0; i < STREAMS; i++) {
        if (store->streams[i].draft == draft && holds(store->streams[i].stripe, position))
            return store->streams[i].stripe;
    }
    struct flight *flight = flight_among(draft->flights, position);
    return flight ? flight : flight_among(draft->cached, position);
}

void store_mark_replacing(struct store *store, const struct extent *extent)
{
    struct flight *flight = flight_at(store, draft_find(store, extent->segment), extent->position);
    flight->replaces = true;
}

void store_throttle(struct store *store)
{
    /* Others may have filled a disk during a pause, and it is far better to refuse than to fail. */
    const uint64_t now = clock_ms();
    const uint64_t pause = now - atomic_exchange(&store->appended_at, now);
    if (pause > FRESH_SPACE_MS)
        disks_check(store->set, FRESH_SPACE_MS);
    if (pause)
        store_make_room(store, 0);
    disks_throttle(store->set, BACKLOG);
}

size_t draft_read(struct store *store, struct draft *draft, uint64_t position, size_t size,
                  uint8_t *out)
{
    const struct flight *flight = flight_at(store, draft, position);
    if (!flight)
        return 0;
    const uint64_t at = position - flight->position;
    size = min_u64(size, flight->length - at);
    copy_payloads(&draft->segment, flight, at, NULL, out, size);
    return size;
}
