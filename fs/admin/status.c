/* The state of a pool, as the JSON of `xorfs status`. */
#include <errno.h>
#include <string.h>

#include "fs/base/text.h"
#include "fs/repair/lost_pages.h"
#include "fs/repair/reclaim.h"
#include "fs/store/quarantine.h"

static const char *disk_state(const struct pool *pool, const struct member *member,
                              const struct pool_health *health)
{
    if (!member_is_online(member)) {
        const bool failed =
            member->disk && (disk_health(member->disk).failed ||
                             pool_slot(pool, member->disk)->probe.kind == PROBE_ERROR);
        return failed ? "failed" : "missing";
    }
    const bool lacking = map_find(&health->lacking, member->row.number);
    if (lacking && pool->rebuilds)
        return "rebuilding";
    const bool current = pager_copy_state(pool_pager(pool), member->disk, NULL) == COPY_CURRENT &&
                         pool_slot(pool, member->disk)->probe.intact;
    return current && !lacking ? "online" : "stale";
}

static json_t *describe_disk(const struct pool *pool, const struct member *member,
                             const struct pool_health *health)
{
    const struct disk_health disk =
        member->disk ? disk_health(member->disk) : (struct disk_health){0};
    const struct map_slot *shards = map_find(&health->used, member->row.number);
    const uint64_t catalog = (uint64_t)pager_stamp(pool_pager(pool)).page_count * PAGE;
    const bool online = member_is_online(member);
    json_int_t errors[DISK_ERROR_KINDS];
    for (size_t i = 0; i < DISK_ERROR_KINDS; i++) {
        const uint64_t saved = member->disk ? pool_slot(pool, member->disk)->errors_saved[i] : 0;
        errors[i] = (json_int_t)(member->row.errors[i] + disk.errors[i] - saved);
    }
    return json_pack("{s:o, s:s, s:I, s:I, s:{s:I, s:I, s:I}}", "path",
                     text_json(member->disk ? disk_path(member->disk) : member->row.path), "state",
                     disk_state(pool, member, health), "used",
                     (json_int_t)(online ? catalog + (shards ? shards->number : 0) : 0), "free",
                     (json_int_t)(online ? disk.free : 0), "errors", "read",
                     errors[DISK_ERROR_READ], "write", errors[DISK_ERROR_WRITE], "checksum",
                     errors[DISK_ERROR_CHECKSUM]);
}

/* With no copy in reach, a page that cannot be read is only away, and so is what it tells of. */
static bool catalog_is_away(const struct pool *pool)
{
    for (size_t i = 0; i < disks_count(pool->set); i++) {
        struct disk *disk = disks_at(pool->set, i);
        if (disk_health(disk).readable &&
            pager_copy_state(pool_pager(pool), disk, NULL) != COPY_ABSENT)
            return false;
    }
    return true;
}

/* What this process knows of the catalog then says nothing about the pages and shards on disk. */
static bool is_overtaken(const struct pool *pool)
{
    bool changed = false, ours = false;
    for (size_t i = 0; i < disks_count(pool->set); i++) {
        const enum copy_state state =
            pager_copy_state(pool_pager(pool), disks_at(pool->set, i), NULL);
        changed |= state == COPY_CHANGED;
        ours |= state == COPY_CURRENT || state == COPY_DAMAGED;
    }
    return pool->halted[0] || (changed && !ours);
}

json_t *status_notes(const struct pool *pool)
{
    json_t *notes = json_array();
    struct problem note;
    for (size_t i = 0; i < disks_count(pool->set); i++) {
        if (pool_explain_slot(pool, disks_at(pool->set, i), &note))
            json_array_append_new(notes, text_json(note.text));
    }
    for (size_t i = 0; i < pool->member_count; i++) {
        if (pool->members[i].disk)
            continue;
        const char *path = pool->members[i].row.path;
        if (strncmp(path, UNKNOWN_PATH, strlen(UNKNOWN_PATH)) == 0)
            problem_describe(&note, false,
                             "%s stands for a disk of this copy of the pool whose path is not "
                             "known. If you have it, list it in a config.",
                             path);
        else
            problem_describe(&note, false, "%s is one of the pool's disks. Add it to the config.",
                             path);
        json_array_append_new(notes, text_json(note.text));
    }
    if (pager_lost_commits(pool_pager(pool)))
        json_array_append_new(notes, json_string("The last commits are damaged on every disk that "
                                                 "is here, so the newest changes are missing."));
    if (store_catalog_is_old(pool->store))
        json_array_append_new(
            notes, json_string("Some shards were written after this catalog, so a newer catalog "
                               "exists or did. Nothing that it may need is freed, except for files "
                               "that you delete or overwrite. " OLD_CATALOG_ADVICE));
    if (catalog_is_away(pool))
        json_array_append_new(notes,
                              json_string("No copy of the catalog is on a disk that is here, "
                                          "so files may not be readable. Bring the disks back."));
    else if (health_is_unverified(pool))
        json_array_append_new(
            notes, json_string("A disk came from another history of the pool, and may lack data. "
                               "Until `xorfs rebuild` has read the shards, count on no parity."));
    if (error_is_full(files_commit_error(pool->files)))
        json_array_append_new(
            notes, json_string("Recent changes could not be saved for lack of room. Free some on "
                               "the drives, or delete the files that were written last."));
    else if (files_are_uncommittable(pool->files))
        json_array_append_new(notes, json_string(UNCOMMITTABLE_ADVICE));
    else if (files_commit_error(pool->files))
        json_array_append_new(notes, json_string("Recent changes could not be saved. Bring back "
                                                 "or free the disks, or run `xorfs rebuild`."));
    return notes;
}

size_t status_unsound_disks(const struct pool *pool)
{
    const struct pool_health none = {0};
    size_t count = 0;
    for (size_t i = 0; i < pool->member_count; i++)
        count += strcmp(disk_state(pool, &pool->members[i], &none), "online") != 0;
    return count;
}

static int count_copies(const struct pool *pool)
{
    int copies = 0;
    for (size_t i = 0; i < pool->member_count; i++) {
        const struct member *member = &pool->members[i];
        copies += member_is_online(member) &&
                  pager_copy_state(pool_pager(pool), member->disk, NULL) == COPY_CURRENT;
    }
    return copies;
}

/* The names need one catalog copy, as the data needs k shards. */
static int overall_tolerance(const struct pool *pool, const struct pool_health *health)
{
    const int copies = count_copies(pool);
    int tolerance = (int)store_shape(pool->store)->tolerance;
    /* With no data yet, this is what a file written across all the members would have had. */
    if (health->tolerance == INT32_MAX)
        tolerance -= (int)(pool->member_count - pool->online_count);
    else
        tolerance = health->tolerance;
    if (tolerance >= copies)
        tolerance = copies - 1;
    return tolerance < 0 ? 0 : tolerance;
}

/* Whether the pool takes changes, or would if it were mounted. If not, says why. */
static bool check_writable(struct pool *pool, const struct losses *losses, json_t *notes)
{
    struct problem why, note;
    if (!pool_why_read_only(pool, &why)) {
        if (!losses->pages)
            return true;
        problem_describe(&why, false,
                         "one that needed a lost page of the catalog could not be undone. `xorfs "
                         "rebuild` still restores parity.");
    }
    problem_describe(&note, false, "The pool takes no changes: %s",
                     pool->options.read_only && !pool->halted[0] ? "it is mounted read-only."
                                                                 : why.text);
    json_array_append_new(notes, text_json(note.text));
    return false;
}

static json_t *describe(struct pool *pool, const struct pool_health *health,
                        const struct losses *losses, json_t *lost, int *code)
{
    json_t *notes = status_notes(pool);
    losses_add_notes(losses, notes);
    const bool writable = check_writable(pool, losses, notes),
               unverified = health_is_unverified(pool);
    const bool degraded = health->degraded || status_unsound_disks(pool) || unverified ||
                          losses->pages || pool->halted[0] || files_commit_error(pool->files) ||
                          (pool->wants_writing && !writable);
    const int tolerance = unverified || json_array_size(lost) ? 0 : overall_tolerance(pool, health);
    const struct xc_shape *shape = store_shape(pool->store);
    const struct pool_usage usage = pool_usage(pool);
    struct pool_row row = {0};
    catalog_lock(pool->catalog);
    catalog_unlock(pool->catalog, pool_row_get(pool->catalog, &row));
    json_t *disks = json_array();
    for (size_t i = 0; i < pool->member_count; i++)
        json_array_append_new(disks, describe_disk(pool, &pool->members[i], health));
    *code = json_array_size(lost) || !pool->online_count ? EXIT_UNREPAIRED
            : degraded                                   ? EXIT_REPAIRED
                                                         : EXIT_CLEAN;
    const char *state = *code == EXIT_CLEAN      ? "healthy"
                        : *code == EXIT_REPAIRED ? "degraded"
                                                 : "damaged";
    if (json_array_size(disks) != pool->member_count) {
        json_decref(disks);
        disks = NULL;
    }
    return json_pack(
        "{s:i, s:s, s:i, s:{s:s, s:i, s:i, s:i}, s:o, s:O, s:s, s:I, s:I, s:I, s:o, s:b, s:o}",
        "version", 1, "state", state, "tolerance", tolerance, "code", "name", shape->family, "data",
        (int)shape->k, "parity", (int)shape->m, "w", (int)shape->w, "disks", disks, "lost_files",
        lost, "pool", id_format(&pool->id).text, "used", (json_int_t)usage.used, "available",
        (json_int_t)usage.available, "degraded_segments", (json_int_t)health->degraded,
        "last_check", row.checked ? json_integer(row.checked) : json_null(), "writable", writable,
        "notes", notes);
}

void status_refresh(struct pool *pool, bool with_backoff)
{
    lock_acquire(&pool->members_lock);
    watch_disks(pool, with_backoff);
    lock_release(&pool->members_lock);
    /* Data that is still on its way has no segment row yet, and would go uncounted. */
    if (pool->accepting)
        files_commit(pool->files);
    lock_acquire(&pool->members_lock);
    watch_copies(pool);
    lock_release(&pool->members_lock);
}

int job_status(struct pool *pool, struct progress *progress, json_t **result,
               struct problem *problem)
{
    struct pool_health health = {0};
    struct losses losses = {0};
    status_refresh(pool, true);
    lock_acquire(&pool->members_lock);
    /* In the last copy one bad sector costs files, so that is worth reading. */
    const bool last_copy = count_copies(pool) <= 1, away = catalog_is_away(pool);
    const bool any_disk = pool->online_count, overtaken = is_overtaken(pool);
    lock_release(&pool->members_lock);
    int code = !overtaken && (any_disk || !away) ? health_scan(pool, &health, progress) : 0;
    if (!code && !away && !overtaken)
        code = losses_find(pool, last_copy, progress, &losses);
    if (away && code == -EIO)
        code = 0;
    json_t *lost = code ? NULL : health_lost_files(pool, progress);
    lock_acquire(&pool->members_lock);
    epoch_update_policy(pool);
    *result = lost ? describe(pool, &health, &losses, lost, &code) : NULL;
    lock_release(&pool->members_lock);
    json_decref(lost);
    health_free(&health);
    map_clear(&progress->lost);
    return *result ? code : pool_explain(code < 0 ? code : -EIO, "survey the pool", problem);
}
