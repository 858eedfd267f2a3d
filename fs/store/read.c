/* Reading extents, and keeping what is being read from being freed. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "fs/base/clock.h"
#include "fs/segment/gather.h"

/* A segment as it was when the reading began. */
struct source {
    struct source *next;
    struct shards *shards;
    struct segment segment;
};

/* Bytes within one stripe. */
struct piece {
    struct source *source;
    struct stripe stripe;
    uint64_t at, length;
    uint8_t *out;
    int *result;
    struct view *view;
};

struct reading {
    struct store *store;
    unsigned phase;
    bool quiet;
    struct source *sources;
    struct piece *pieces;
    size_t count, room;
};

struct reading *store_read_begin(struct store *store)
{
    struct reading *reading = calloc(1, sizeof *reading);
    if (!reading)
        return NULL;
    reading->store = store;
    pthread_mutex_lock(&store->lock);
    reading->phase = store->phase;
    store->readers[reading->phase]++;
    pthread_mutex_unlock(&store->lock);
    return reading;
}

void store_await_readers(struct store *store)
{
    pthread_mutex_lock(&store->lock);
    while (store->awaiting)
        pthread_cond_wait(&store->readers_left, &store->lock);
    const unsigned old = store->phase;
    store->phase = !old;
    store->awaiting = true;
    while (store->readers[old])
        pthread_cond_wait(&store->readers_left, &store->lock);
    store->awaiting = false;
    pthread_cond_broadcast(&store->readers_left);
    pthread_mutex_unlock(&store->lock);
}

void store_read_quietly(struct reading *reading)
{
    reading->quiet = true;
}

static int find_source(struct reading *reading, uint64_t number, const struct draft *draft,
                       struct source **out)
{
    for (*out = reading->sources; *out; *out = (*out)->next) {
        if ((*out)->segment.row.number == number)
            return 0;
    }
    struct source *source = malloc(sizeof *source);
    if (!source)
        return -ENOMEM;
    if (draft)
        source->segment = draft->segment;
    const int error = draft ? 0 : store_segment(reading->store, number, &source->segment);
    if (error) {
        free(source);
        return error == -ENOENT ? -EIO : error;
    }
    source->shards = NULL;
    source->next = reading->sources;
    *out = reading->sources = source;
    return 0;
}

/* Adds the part of the piece that lies in one stripe, and cuts its length to that. */
static int add_piece(struct reading *reading, uint64_t position, struct piece *piece)
{
    const struct segment *segment = &piece->source->segment;
    const uint64_t row_bytes = segment_row_bytes(segment);
    if (!segment_locate(segment, position / row_bytes, &piece->stripe))
        return -EIO;
    piece->at = position - piece->stripe.first_row * row_bytes;
    piece->length = min_u64(piece->length, piece->stripe.rows * row_bytes - piece->at);
    if (reading->count == reading->room) {
        const size_t room = 2 * reading->room + 4;
        struct piece *grown = realloc(reading->pieces, room * sizeof *grown);
        if (!grown)
            return -ENOMEM;
        reading->pieces = grown;
        reading->room = room;
    }
    reading->pieces[reading->count++] = *piece;
    return 0;
}

int store_read_add(struct reading *reading, const struct extent *extent, void *out, int *result)
{
    struct draft *draft = draft_find(reading->store, extent->segment);
    if (result)
        *result = 0;
    else
        reading->store->used_at = clock_ms();
    for (uint64_t done = 0; done < extent->length;) {
        const uint64_t position = extent->position + done;
        struct piece piece = {
            .length = extent->length - done, .out = (uint8_t *)out + done, .result = result};
        const size_t buffered =
            draft ? draft_read(reading->store, draft, position, piece.length, piece.out) : 0;
        int error = buffered ? 0 : find_source(reading, extent->segment, draft, &piece.source);
        if (!error && !buffered)
            error = add_piece(reading, position, &piece);
        if (error)
            return error;
        done += buffered ? buffered : piece.length;
    }
    return 0;
}

static int view_piece(struct reading *reading, struct gather *gather, struct piece *piece)
{
    struct source *source = piece->source;
    const int error =
        source->shards ? 0 : shards_cached(reading->store, &source->segment, &source->shards);
    if (error)
        return error;
    piece->view = gather->last;
    if (!piece->view || piece->view->segment != &source->segment ||
        piece->view->stripe.first_row != piece->stripe.first_row)
        piece->view = gather_add(gather, &source->segment, source->shards, &piece->stripe);
    if (!piece->view)
        return -ENOMEM;
    const size_t payload = segment_payload(&source->segment);
    for (size_t i = piece->at / payload; i < div_up(piece->at + piece->length, payload); i++)
        piece->view->cells[i] |= CELL_WANTED;
    return 0;
}

static int copy_piece(const struct piece *piece)
{
    const size_t payload = segment_payload(&piece->source->segment);
    for (uint64_t done = 0, step; done < piece->length; done += step) {
        const size_t cell = (piece->at + done) / payload, within = (piece->at + done) % payload;
        if (!(piece->view->cells[cell] & CELL_GOOD))
            return -EIO;
        step = min_u64(piece->length - done, payload - within);
        memcpy(piece->out + done, piece->view->blocks[cell] + within, step);
    }
    return 0;
}

/* Reads pieces [first, end) at once. */
static int read_pieces(struct reading *reading, size_t first, size_t end)
{
    struct gather gather = {.store = reading->store};
    int error = 0;
    for (size_t i = first; i < end && !error; i++)
        error = view_piece(reading, &gather, &reading->pieces[i]);
    if (!error)
        error = gather_run(&gather);
    for (size_t i = first; i < end && !error; i++) {
        const struct piece *piece = &reading->pieces[i];
        const int failure = copy_piece(piece);
        if (failure)
            *(piece->result ? piece->result : &error) = failure;
    }
    for (const struct view *view = gather.views; view && !reading->quiet; view = view->next) {
        if (view->damaged || view->shards->missing || view->segment->row.suspect)
            trouble_note(reading->store, view->segment->row.number, view->damaged);
    }
    gather_free(&gather);
    for (struct source *source = reading->sources; source; source = source->next) {
        shards_release(source->shards);
        source->shards = NULL;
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
    for (size_t i = 0; i < reading->count && !error; i += PIECES_AT_ONCE)
        error = read_pieces(reading, i, min_u64(reading->count, i + PIECES_AT_ONCE));

    pthread_mutex_lock(&store->lock);
    if (--store->readers[reading->phase] == 0 && store->awaiting)
        pthread_cond_broadcast(&store->readers_left);
    pthread_mutex_unlock(&store->lock);
    for (struct source *source = reading->sources, *next; source; source = next) {
        next = source->next;
        free(source);
    }
    free(reading->pieces);
    free(reading);
    return error;
}
