/*
 * Reading extents. Bytes that are still in an open segment's memory are copied from there. The rest
 * go through gather_run (fs/segment/gather.h), which makes a degraded read where a shard is missing
 * or bad. A segment in which a read meets damage is queued for repair.
 */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "fs/base/clock.h"
#include "fs/segment/gather.h"
#include "fs/store/internal.h"

/* A segment as it was when the reading began. */
struct segment_ref {
    struct segment_ref *next;
    struct shards *shards;
    struct segment segment;
};

/* The part of an extent that lies in one stripe. */
struct piece {
    struct segment_ref *ref;
    struct stripe stripe;
    uint64_t at, length; /* `at` counts from the start of the stripe's payload */
    uint8_t *out;
    int *result;
    struct stripe_view *view;
};

struct reading {
    struct store *store;
    unsigned phase;
    bool quiet;
    bool thorough; /* it waits for every disk */
    struct segment_ref *refs;
    struct piece *pieces;
    size_t count, capacity;
};

/* ---- The shard files that recent reads opened ---- */

/* An open descriptor hides that its file was deleted, so none is reused for long. */
enum {
    REUSE_MS = 1000
};

static bool is_fresh(const struct store *store, const struct cached_shards *entry)
{
    return entry->generation == disks_generation(store->set) &&
           clock_ms() - entry->opened_at < REUSE_MS;
}

int store_open_shards(struct store *store, const struct segment *segment, struct shards **out)
{
    const uint64_t number = segment->row.number;
    struct cached_shards *entry = &store->cache[number % CACHED_SHARDS];
    lock_acquire(&store->lock);
    const bool hit = entry->shards && entry->number == number && is_fresh(store, entry);
    *out = hit ? shards_hold(entry->shards) : NULL;
    lock_release(&store->lock);
    if (hit)
        return 0;
    struct cached_shards fresh = {
        .number = number, .generation = disks_generation(store->set), .opened_at = clock_ms()};
    const int error = shards_open_promptly(store->set, segment, out);
    if (error)
        return error;
    fresh.shards = shards_hold(*out);
    lock_acquire(&store->lock);
    struct shards *old = entry->shards;
    *entry = fresh;
    lock_release(&store->lock);
    shards_release(old);
    return 0;
}

static void evict(struct store *store, uint64_t number, bool keep_fresh)
{
    for (size_t i = 0; i < CACHED_SHARDS; i++) {
        struct cached_shards *entry = &store->cache[i];
        lock_acquire(&store->lock);
        struct shards *shards = entry->shards;
        const bool drop = shards && (!number || entry->number == number) &&
                          !(keep_fresh && is_fresh(store, entry));
        if (drop)
            entry->shards = NULL;
        lock_release(&store->lock);
        if (drop)
            shards_release(shards);
    }
}

void store_evict_shards(struct store *store, uint64_t number)
{
    evict(store, number, false);
}

void store_release_idle(struct store *store)
{
    evict(store, 0, true);
}

int store_durable_segment(struct store *store, uint64_t number, struct segment *segment)
{
    const struct open_segment *open = open_segment_find(store, number);
    if (!open)
        return store_segment(store, number, segment);
    *segment = open->segment;
    segment->row.run_count = segment->durable_runs;
    return segment->durable_runs ? 0 : -ENOENT;
}

/* ---- Readings ---- */

struct reading *store_read_begin(struct store *store)
{
    catalog_assert_locked(store->catalog);
    struct reading *reading = calloc(1, sizeof *reading);
    if (!reading)
        return NULL;
    reading->store = store;
    lock_acquire(&store->lock);
    reading->phase = store->phase;
    store->readers[reading->phase]++;
    lock_release(&store->lock);
    return reading;
}

void store_await_readers(struct store *store)
{
    lock_acquire(&store->lock);
    while (store->awaiting)
        lock_wait(&store->lock, &store->readers_left);
    const unsigned old = store->phase;
    store->phase = !old;
    store->awaiting = true;
    while (store->readers[old])
        lock_wait(&store->lock, &store->readers_left);
    store->awaiting = false;
    pthread_cond_broadcast(&store->readers_left);
    lock_release(&store->lock);
}

void store_read_quietly(struct reading *reading)
{
    reading->quiet = true;
}

static int find_segment(struct reading *reading, uint64_t number, const struct open_segment *open,
                        struct segment_ref **out)
{
    for (*out = reading->refs; *out; *out = (*out)->next) {
        if ((*out)->segment.row.number == number)
            return 0;
    }
    struct segment_ref *ref = malloc(sizeof *ref);
    if (!ref)
        return -ENOMEM;
    if (open)
        ref->segment = open->segment;
    const int error = open ? 0 : store_segment(reading->store, number, &ref->segment);
    if (error) {
        free(ref);
        return error == -ENOENT ? -EIO : error;
    }
    ref->shards = NULL;
    ref->next = reading->refs;
    *out = reading->refs = ref;
    return 0;
}

/* Adds the part of the piece that lies in one stripe, and cuts its length to that. */
static int add_piece(struct reading *reading, uint64_t position, struct piece *piece)
{
    const struct segment *segment = &piece->ref->segment;
    const uint64_t row_bytes = segment_row_bytes(segment);
    if (!segment_locate(segment, position / row_bytes, &piece->stripe))
        return -EIO;
    piece->at = position - piece->stripe.first_row * row_bytes;
    piece->length = min_u64(piece->length, piece->stripe.rows * row_bytes - piece->at);
    if (reading->count == reading->capacity) {
        const size_t capacity = 2 * reading->capacity + 4;
        struct piece *grown = realloc(reading->pieces, capacity * sizeof *grown);
        if (!grown)
            return -ENOMEM;
        reading->pieces = grown;
        reading->capacity = capacity;
    }
    reading->pieces[reading->count++] = *piece;
    return 0;
}

int store_read_add(struct reading *reading, const struct extent *extent, void *out, int *result)
{
    catalog_assert_locked(reading->store->catalog);
    struct open_segment *open = open_segment_find(reading->store, extent->segment);
    if (result)
        *result = 0;
    else
        reading->store->used_at = clock_ms();
    for (uint64_t done = 0; done < extent->length;) {
        const uint64_t position = extent->position + done;
        struct piece piece = {
            .length = extent->length - done, .out = (uint8_t *)out + done, .result = result};
        const size_t buffered =
            open ? open_segment_read(reading->store, open, position, piece.length, piece.out) : 0;
        int error = buffered ? 0 : find_segment(reading, extent->segment, open, &piece.ref);
        if (!error && !buffered)
            error = add_piece(reading, position, &piece);
        if (error)
            return error;
        done += buffered ? buffered : piece.length;
    }
    return 0;
}

/* Adds the piece's blocks to the gather. `last` is the view of the piece before it, or NULL. */
static int want_piece(const struct reading *reading, struct gather *gather,
                      struct stripe_view *last, struct piece *piece)
{
    struct segment_ref *ref = piece->ref;
    int error = 0;
    if (!ref->shards && reading->thorough)
        error = shards_open(reading->store->set, &ref->segment, &ref->shards);
    else if (!ref->shards)
        error = store_open_shards(reading->store, &ref->segment, &ref->shards);
    if (error)
        return error;
    const bool same_stripe =
        last && last->segment == &ref->segment && last->stripe.first_row == piece->stripe.first_row;
    piece->view =
        same_stripe ? last : gather_add(gather, &ref->segment, ref->shards, &piece->stripe);
    if (!piece->view)
        return -ENOMEM;
    const size_t payload = segment_payload(&ref->segment);
    view_want_cells(piece->view, piece->at / payload, div_up(piece->at + piece->length, payload));
    return 0;
}

static int copy_piece(const struct piece *piece)
{
    const size_t payload = segment_payload(&piece->ref->segment);
    for (uint64_t done = 0, step; done < piece->length; done += step) {
        const size_t cell = (piece->at + done) / payload, within = (piece->at + done) % payload;
        if (!(piece->view->cells[cell] & CELL_GOOD))
            return -EIO;
        step = min_u64(piece->length - done, payload - within);
        memcpy(piece->out + done, piece->view->blocks[cell] + within, step);
    }
    return 0;
}

/* Reads pieces [first, end) at once. -EAGAIN if one needs a shard that a fresh open may find. */
static int read_pieces(struct reading *reading, size_t first, size_t end)
{
    struct gather *gather = gather_new(reading->store->set);
    if (!gather)
        return -ENOMEM;
    if (!reading->thorough)
        gather_hurry(gather);
    int error = 0;
    for (size_t i = first; i < end && !error; i++)
        error = want_piece(reading, gather, i > first ? reading->pieces[i - 1].view : NULL,
                           &reading->pieces[i]);
    if (!error)
        error = gather_run(gather);
    for (size_t i = first; i < end && !error; i++) {
        const struct piece *piece = &reading->pieces[i];
        const struct shards *shards = piece->view->shards;
        const int failure = copy_piece(piece);
        if (failure && !reading->thorough && (shards->late || shards->missing))
            error = -EAGAIN;
        else if (failure)
            *(piece->result ? piece->result : &error) = failure;
    }
    for (const struct stripe_view *view = gather_views(gather); view && !reading->quiet;
         view = view->next) {
        if (view->damaged || view->shards->missing || view->segment->row.suspect)
            repair_queue_add(reading->store, view->segment->row.number, view->damaged);
    }
    gather_free(gather);
    for (struct segment_ref *ref = reading->refs; ref; ref = ref->next) {
        shards_release(ref->shards);
        ref->shards = NULL;
    }
    return error;
}

int store_read_finish(struct reading *reading)
{
    /* Bounds the descriptors and the memory that a read of a scattered file needs. */
    enum {
        PIECES_AT_ONCE = 32
    };
    struct store *store = reading->store;
    int error = 0;
    for (size_t i = 0; i < reading->count && !error; i += PIECES_AT_ONCE) {
        const size_t end = min_u64(reading->count, i + PIECES_AT_ONCE);
        error = read_pieces(reading, i, end);
        reading->thorough |= error == -EAGAIN;
        if (error == -EAGAIN)
            error = read_pieces(reading, i, end);
    }

    lock_acquire(&store->lock);
    if (--store->readers[reading->phase] == 0 && store->awaiting)
        pthread_cond_broadcast(&store->readers_left);
    lock_release(&store->lock);
    for (struct segment_ref *ref = reading->refs, *next; ref; ref = next) {
        next = ref->next;
        free(ref);
    }
    free(reading->pieces);
    free(reading);
    return error;
}
