#include "fs/store/store.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "fs/catalog/history.h"
#include "fs/store/internal.h"

static int adopt_code(struct store *store, const struct pool_row *pool)
{
    struct xc_code *code = NULL;
    const int error = store_code(store, pool->code, &code);
    if (error)
        return error;
    store->shape = xc_code_shape(code);
    memset(store->widths, 0, sizeof store->widths);
    store->widths[xc_code_shape(code)->k].code = pool->code;
    store->widths[xc_code_shape(code)->k].short_code = pool->short_code;
    return 0;
}

static int find_leaving(struct store *store)
{
    struct member_row row = {0};
    int error;
    store->leaving = 0;
    while (!(error = member_next(store->catalog, row.number, &row))) {
        if (row.leaving)
            store->leaving = row.number;
    }
    return error == -ENOENT ? 0 : error;
}

static int load(struct store *store)
{
    catalog_assert_locked(store->catalog);
    struct pool_row pool;
    int error = pool_row_get(store->catalog, &pool);
    if (error)
        return error;
    store->pool = pool.id;
    store->first_own = catalog_counters(store->catalog)->next_segment;
    error = adopt_code(store, &pool);
    if (!error)
        error = find_leaving(store);
    if (!error)
        usage_load(store);
    return error ? error : quarantine_load(store);
}

static void forget_deferred_frees(struct store *store)
{
    for (struct deferred_free *deferred; (deferred = store->deferred_frees); free(deferred)) {
        store->deferred_frees = deferred->next;
        store->freed += deferred->held;
    }
}

static void free_codes(struct map *codes)
{
    size_t cursor = 0;
    for (const struct map_slot *slot; (slot = map_next(codes, &cursor));)
        xc_code_free(slot->pointer);
    map_clear(codes);
}

int store_open(struct disks *set, struct catalog *catalog, struct store **out)
{
    struct store *store = malloc(sizeof *store);
    if (!store)
        return -ENOMEM;
    *store = (struct store){.set = set,
                            .catalog = catalog,
                            .move_turn = LOCK_INITIALIZER(LOCK_MOVE_TURN),
                            .quarantine.lock = LOCK_INITIALIZER(LOCK_QUARANTINE),
                            .lock = LOCK_INITIALIZER(LOCK_STORE),
                            .readers_left = PTHREAD_COND_INITIALIZER,
                            .turn_ended = PTHREAD_COND_INITIALIZER};
    const int error = load(store);
    if (error) {
        store_close(store);
        return error;
    }
    *out = store;
    return 0;
}

/* Empties the map of codes, as the new catalog may give the same numbers to others. */
static int retire_codes(struct store *store)
{
    struct map *retired = &store->retired_codes;
    lock_acquire(&store->lock);
    const int error = map_reserve(retired, store->codes.count);
    size_t cursor = 0;
    for (const struct map_slot *slot; !error && (slot = map_next(&store->codes, &cursor));)
        map_insert(retired, retired->count + 1)->pointer = slot->pointer;
    if (!error) {
        map_clear(&store->codes);
        map_clear(&store->repair_queue);
    }
    lock_release(&store->lock);
    return error;
}

int store_reload(struct store *store)
{
    catalog_assert_commit_locked(store->catalog);
    catalog_assert_locked(store->catalog);
    /* What the old catalog dropped, the new one may need. */
    forget_deferred_frees(store);
    store_evict_shards(store, 0);
    const int error = retire_codes(store);
    return error ? error : load(store);
}

void store_close(struct store *store)
{
    if (!store)
        return;
    for (size_t i = 0; i < STREAMS; i++) {
        if (store->streams[i].stripe)
            batch_free(store->streams[i].stripe->batch);
    }
    for (struct open_segment *open = store->open_segments, *next; open; open = next) {
        next = open->next;
        open_segment_free(store, open);
    }
    forget_deferred_frees(store);
    store_evict_shards(store, 0);
    free_codes(&store->codes);
    free_codes(&store->retired_codes);
    map_clear(&store->repair_queue);
    free(store);
}

struct disks *store_disks(const struct store *store)
{
    return store->set;
}

struct catalog *store_catalog(const struct store *store)
{
    return store->catalog;
}

const struct id *store_pool_id(const struct store *store)
{
    return &store->pool;
}

uint64_t store_used_at(const struct store *store)
{
    return store->used_at;
}

const struct xc_shape *store_shape(const struct store *store)
{
    return store->shape;
}

int store_set_code(struct store *store, struct xc_code *code, const struct xc_code *short_code)
{
    catalog_assert_locked(store->catalog);
    struct pool_row pool;
    int error = pool_row_get(store->catalog, &pool);
    if (!error)
        error = code_intern(store->catalog, code, &pool.code);
    if (!error)
        error = code_save_schedule(store->catalog, pool.code, code);
    if (!error)
        error = code_intern(store->catalog, short_code ? short_code : code, &pool.short_code);
    if (!error)
        error = pool_row_put(store->catalog, &pool);
    if (!error)
        error = adopt_code(store, &pool);
    store_finish(store, 0);
    return error;
}

uint64_t store_appends(const struct store *store)
{
    return store->appends;
}

/* A mutex would let a job that moves all day starve a writer that waits for space. */
void store_take_turn(struct store *store)
{
    lock_assert_order(&store->move_turn);
    lock_note_held(&store->move_turn, true);
    lock_acquire(&store->lock);
    for (const uint64_t turn = store->turns_asked++; store->turns_ended != turn;)
        lock_wait(&store->lock, &store->turn_ended);
    lock_release(&store->lock);
}

void store_end_turn(struct store *store)
{
    lock_note_released(&store->move_turn);
    lock_acquire(&store->lock);
    store->turns_ended++;
    pthread_cond_broadcast(&store->turn_ended);
    lock_release(&store->lock);
}

void store_assert_turn(const struct store *store)
{
    lock_assert_held(&store->move_turn);
}

int store_segment(struct store *store, uint64_t number, struct segment *segment)
{
    catalog_assert_locked(store->catalog);
    const int error = segment_get(store->catalog, number, &segment->row);
    return error ? error : store_bind(store, segment);
}

int store_next_segment(struct store *store, uint64_t after, struct segment *segment)
{
    catalog_assert_locked(store->catalog);
    const int error = segment_next(store->catalog, after, &segment->row);
    return error ? error : store_bind(store, segment);
}

bool store_is_open(const struct store *store, uint64_t number)
{
    return open_segment_find(store, number);
}
