/* The state of a pool, as the JSON of `xorfs status`. */
#include <errno.h>

#include "fs/admin/internal.h"
#include "fs/base/text.h"
#include "fs/catalog/history.h"

struct disk_list {
    const struct pool_health *health;
    uint64_t catalog_bytes;
    bool rebuilding;
    json_t *disks;
};

static const char *disk_state(const struct disk_list *list, const struct member_state *member)
{
    if (!member->online)
        return member->failed ? "failed" : "missing";
    const bool lacking = map_find(&list->health->lacking, member->number);
    if (lacking && list->rebuilding)
        return "rebuilding";
    return member->current && !lacking ? "online" : "stale";
}

static void add_disk(void *context, const struct member_state *member)
{
    const struct disk_list *list = context;
    const struct map_slot *shards = map_find(&list->health->used, member->number);
    const uint64_t used = list->catalog_bytes + (shards ? shards->number : 0);
    json_t *errors =
        json_pack("{s:I, s:I, s:I}", "read", (json_int_t)member->errors[DISK_ERROR_READ], "write",
                  (json_int_t)member->errors[DISK_ERROR_WRITE], "checksum",
                  (json_int_t)member->errors[DISK_ERROR_CHECKSUM]);
    json_array_append_new(
        list->disks,
        json_pack("{s:o, s:s, s:I, s:I, s:o, s:o, s:b}", "path", text_json(member->path), "state",
                  disk_state(list, member), "used", (json_int_t)(member->online ? used : 0), "free",
                  (json_int_t)(member->online ? member->free : 0), "errors", errors, "latency_ms",
                  member->online && member->latency_us
                      ? json_real((double)member->latency_us / 1000)
                      : json_null(),
                  "slow", member->online && member->slow));
}

/* How many more disks may be lost. The names need one catalog copy, as the data needs k shards. */
static int overall_tolerance(const struct pool *pool, const struct pool_state *state,
                             const struct pool_health *health)
{
    const int copies = (int)state->catalog_copies;
    int tolerance = (int)store_shape(pool_store(pool))->tolerance;

    /* With no data yet, this is what a file written across all the members would have had. */
    if (health->tolerance == INT32_MAX)
        tolerance -= (int)(state->members - state->online);
    else
        tolerance = health->tolerance;
    if (tolerance >= copies)
        tolerance = copies - 1;
    return tolerance < 0 ? 0 : tolerance;
}

/* Whether the pool takes changes, or would if it were mounted. If not, a note says why. */
static bool check_writable(const struct pool_state *state, const struct lost_pages *losses,
                           json_t *notes)
{
    if (!state->read_only && !losses->pages)
        return true;
    const char *why = state->why_read_only.text;
    if (state->mounted_read_only && !state->halted)
        why = "it is mounted read-only.";
    else if (!state->read_only)
        why = "one that needed a lost page of the catalog could not be undone. `xorfs rebuild` "
              "still rebuilds parity.";
    struct problem note;
    problem_describe(&note, false, "The pool takes no changes: %s", why);
    add_note(notes, note.text);
    return false;
}

static json_t *describe(struct pool *pool, const struct pool_health *health,
                        const struct lost_pages *losses, json_t *lost, int *code)
{
    struct disk_list list = {.health = health,
                             .catalog_bytes =
                                 (uint64_t)pager_stamp(pool_pager(pool)).page_count * PAGE,
                             .rebuilding = pool_is_rebuilding(pool),
                             .disks = json_array()};
    struct pool_state state;
    json_t *notes = describe_pool(pool, add_disk, &list, &state);
    add_lost_page_notes(losses, notes);

    const bool writable = check_writable(&state, losses, notes);
    const bool unverified = health_is_unverified(pool);
    const bool degraded = health->degraded || state.current < state.members || unverified ||
                          losses->pages || state.halted || files_commit_error(pool_files(pool)) ||
                          (state.wants_writing && !writable);
    const int tolerance =
        unverified || json_array_size(lost) ? 0 : overall_tolerance(pool, &state, health);
    const struct xc_shape *shape = store_shape(pool_store(pool));
    const struct pool_usage usage = pool_usage(pool);

    struct catalog *catalog = pool_catalog(pool);
    struct pool_row row = {0};
    catalog_lock(catalog);
    catalog_unlock(catalog, pool_row_get(catalog, &row));

    *code = json_array_size(lost) || !state.online ? EXIT_UNREPAIRED
            : degraded                             ? EXIT_REPAIRED
                                                   : EXIT_CLEAN;
    const char *summary = *code == EXIT_CLEAN      ? "healthy"
                          : *code == EXIT_REPAIRED ? "degraded"
                                                   : "damaged";

    /* A list that memory ran out for fails the whole result. */
    if (json_array_size(list.disks) != state.members) {
        json_decref(list.disks);
        list.disks = NULL;
    }
    return json_pack(
        "{s:i, s:s, s:i, s:{s:s, s:i, s:i, s:i}, s:o, s:O, s:s, s:I, s:I, s:I, s:o, s:b, s:o}",
        "version", 1, "state", summary, "tolerance", tolerance, "code", "name", shape->family,
        "data", (int)shape->k, "parity", (int)shape->m, "w", (int)shape->w, "disks", list.disks,
        "lost_files", lost, "pool", id_format(pool_id(pool)).text, "used", (json_int_t)usage.used,
        "available", (json_int_t)usage.available, "degraded_segments", (json_int_t)health->degraded,
        "last_check", row.checked ? json_integer(row.checked) : json_null(), "writable", writable,
        "notes", notes);
}

int job_status(struct pool *pool, struct progress *progress, json_t **result,
               struct problem *problem)
{
    struct pool_health health = {0};
    struct lost_pages losses = {0};
    struct pool_state state;
    pool_refresh(pool, true);
    pool_describe(pool, NULL, &state);

    int code = 0;
    if (!state.overtaken && (state.online || !state.catalog_away))
        code = health_scan(pool, &health, progress);
    /* One bad sector in the last copy of the catalog costs files, so that copy is read. */
    if (!code && !state.catalog_away && !state.overtaken)
        code = lost_pages_find(pool, state.catalog_copies <= 1, progress, &losses);
    if (state.catalog_away && code == -EIO)
        code = 0;
    json_t *lost = code ? NULL : list_lost_files(pool, progress);

    pool_update_policy(pool);
    *result = lost ? describe(pool, &health, &losses, lost, &code) : NULL;
    json_decref(lost);
    health_free(&health);
    map_clear(&progress->lost);
    return *result ? code : pool_explain(code < 0 ? code : -EIO, "find the pool's status", problem);
}
