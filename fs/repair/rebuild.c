/* Rebuild and fsck: mending every segment, and saying what is left. */
#include <errno.h>

#include "fs/base/clock.h"
#include "fs/base/text.h"
#include "fs/repair/lost_pages.h"
#include "fs/repair/reclaim.h"
#include "fs/repair/repair.h"

/* Once over all segments. */
struct pass {
    enum repair_mode mode;
    uint64_t last;    /* segment */
    uint64_t skipped; /* segments whose rows are lost */
    bool short_of_space;
};

static uint64_t segment_bytes(const struct segment *segment)
{
    return segment_rows(segment, segment->row.run_count) * segment_row_bytes(segment);
}

/* The work goes in rounds by how many more shards a segment can lose, the least protected first. */
static int round_of(const struct segment *segment, const struct shard_status *status,
                    enum repair_mode mode)
{
    if (mode != REPAIR_KNOWN)
        return 0;
    const int tolerance = shard_status_tolerance(segment, status);
    return !(status->missing | status->suspect) ? -1 : tolerance < 0 ? 0 : tolerance;
}

/* Adds up the work, and returns a mask of the rounds that have any. */
static int measure(struct pool *pool, struct pass *pass, struct progress *progress)
{
    struct segment segment = {0};
    struct shard_status status;
    int result, rounds = 0;
    while ((result = health_next_readable(pool, &segment, &status, NULL, &pass->skipped)) > 0) {
        const int round = round_of(&segment, &status, pass->mode);
        if (round >= 0) {
            rounds |= 1 << round;
            progress->total += segment_bytes(&segment);
        }
        pass->last = segment.row.number;
    }
    return result < 0 ? result : rounds;
}

/* Segments begun after the job are left out, or a busy writer could keep it going for ever. */
static int repair_round(struct pool *pool, struct pass *pass, int round, struct progress *progress)
{
    struct segment segment = {0};
    struct shard_status status;
    int result;
    while ((result = health_next_readable(pool, &segment, &status, NULL, &pass->skipped)) > 0 &&
           segment.row.number <= pass->last) {
        if (round_of(&segment, &status, pass->mode) != round)
            continue;
        result = repair_segment_if_space(pool, segment.row.number, pass->mode, progress,
                                         &pass->short_of_space);
        progress->done = min_u64(progress->done + segment_bytes(&segment), progress->total);
        if (!result)
            result = progress_pause(pool, progress);
        if (result)
            return result;
    }
    return result < 0 ? result : 0;
}

static int repair_all(struct pool *pool, struct pass *pass, struct progress *progress)
{
    const int rounds = measure(pool, pass, progress);
    int error = rounds < 0 ? rounds : 0;
    for (int round = 0; !error && rounds >> round; round++) {
        if (rounds >> round & 1)
            error = repair_round(pool, pass, round, progress);
    }
    return error;
}

/* Says what is left. `faults` are the catalog's own. The census has the last word. */
static int conclude(struct pool *pool, struct progress *progress, json_t *faults,
                    const struct losses *losses, json_t **result)
{
    struct pool_health health;
    const bool unverified = health_is_unverified(pool);
    int error = health_scan(pool, &health, progress);
    json_t *lost = error ? NULL : health_lost_files(pool, progress);
    lock_acquire(&pool->members_lock);
    const bool whole = !health.degraded && !json_array_size(lost) && !json_array_size(faults) &&
                       !status_unsound_disks(pool) && !progress->untouched && !losses->pages &&
                       !unverified;
    json_t *notes = status_notes(pool);
    lock_release(&pool->members_lock);
    losses_add_notes(losses, notes);
    json_array_extend(notes, faults);
    *result =
        json_pack("{s:b, s:I, s:I, s:I, s:I, s:I, s:o, s:o}", "complete", whole, "bytes_read",
                  (json_int_t)progress->bytes_read, "bytes_written",
                  (json_int_t)progress->bytes_written, "errors_found", (json_int_t)progress->found,
                  "errors_repaired", (json_int_t)progress->repaired, "degraded_segments",
                  (json_int_t)health.degraded, "lost_files", lost, "notes", notes);
    health_free(&health);
    if (!*result)
        return error ? error : -EIO;
    return whole ? EXIT_CLEAN : EXIT_UNREPAIRED;
}

/* What is mended now was counted as found the first time. */
static int repair_again(struct pool *pool, struct progress *progress)
{
    const uint64_t found = progress->found;
    const int error = repair_all(pool, &(struct pass){.mode = REPAIR_KNOWN}, progress);
    progress->found = max_u64(found, progress->repaired);
    return error;
}

/* Only reading finds the holes that another history punched. What stays bad is marked by then. */
static int repair_and_reclaim(struct pool *pool, enum repair_mode mode, struct progress *progress)
{
    /* A stray shard may show that there was such a history. */
    while (reclaim_sweep(pool))
        continue;
    const bool unverified = health_is_unverified(pool) || pager_lost_commits(pool_pager(pool));
    struct pass pass = {.mode = unverified ? REPAIR_SCRUB : mode};
    int error = repair_all(pool, &pass, progress);
    if (!error && unverified && !pass.skipped) {
        catalog_lock(pool->catalog);
        error = catalog_unlock(pool->catalog, history_mark_verified(pool->catalog));
    }
    if (error)
        return error;
    reclaim_all(pool);
    return pass.short_of_space ? repair_again(pool, progress) : 0;
}

/* Makes deleted directories disks again, and mends all segments. */
static int repair_pool(struct pool *pool, enum repair_mode mode, bool replace,
                       struct progress *progress, struct losses *losses)
{
    pool->rebuilds++;
    lock_acquire(&pool->members_lock);
    if (replace)
        watch_replace(pool, false, progress);
    lock_release(&pool->members_lock);
    int error = files_commit(pool->files);
    if (!error)
        error = repair_and_reclaim(pool, mode, progress);
    if (!error)
        error = losses_find(pool, false, progress, losses);
    if (!error)
        error = losses_save(pool, losses);
    repair_queue_save(pool->store);
    lock_acquire(&pool->members_lock);
    const int saved = members_save(pool);
    lock_release(&pool->members_lock);
    const int committed = files_commit(pool->files);
    pool->rebuilds--;
    return error ? error : saved ? saved : committed;
}

int job_rebuild(struct pool *pool, struct progress *progress, json_t **result,
                struct problem *problem)
{
    struct losses losses = {0};
    status_refresh(pool, false);
    int code = epoch_enter(pool, true, progress, problem);
    if (code)
        return code;
    code = repair_pool(pool, REPAIR_KNOWN, true, progress, &losses);
    epoch_leave(pool, true);
    if (!code)
        code = conclude(pool, progress, NULL, &losses, result);
    map_clear(&progress->lost);
    return code < 0 ? pool_explain(code, "rebuild the pool", problem) : code;
}

/* ---- fsck ---- */

static void add_fault(void *context, const char *text)
{
    struct problem note;
    problem_describe(&note, false,
                     "The catalog is inconsistent: %s. Copy your files to a new pool.", text);
    json_array_append_new(context, text_json(note.text));
}

/* Reads every label and every catalog copy again, and checks the tables against each other. */
static int check_catalog(struct pool *pool, struct progress *progress, json_t *faults)
{
    lock_acquire(&pool->members_lock);
    for (size_t i = 0; i < pool->member_count; i++) {
        if (member_is_online(&pool->members[i]))
            watch_probe(pool, pool->members[i].disk);
    }
    lock_release(&pool->members_lock);

    catalog_commit_lock(pool->catalog);
    int error = pager_verify(pool_pager(pool), &progress->bytes_read);
    catalog_commit_unlock(pool->catalog);
    if (error)
        return error;
    catalog_lock(pool->catalog);
    error = catalog_unlock(pool->catalog, catalog_check(pool->catalog, add_fault, faults));
    if (error == -EIO && !pager_count_lost(pool_pager(pool)))
        add_fault(faults, "a page of it cannot be read from any disk");
    return error == -EIO ? 0 : error;
}

static int record_check(struct pool *pool)
{
    struct pool_row row;
    catalog_lock(pool->catalog);
    int error = pool_row_get(pool->catalog, &row);
    row.checked = clock_wall().tv_sec;
    if (!error)
        error = pool_row_put(pool->catalog, &row);
    catalog_unlock(pool->catalog, error);
    return error ? error : files_commit(pool->files);
}

/* A pool that cannot be written is still checked, and the result says why nothing was mended. */
static int check(struct pool *pool, bool repair, struct progress *progress, json_t *faults,
                 struct losses *losses)
{
    struct problem refusal;
    int error = check_catalog(pool, progress, faults);
    if (error)
        return error;
    if (repair && !epoch_enter(pool, false, progress, &refusal)) {
        error = repair_pool(pool, REPAIR_SCRUB, pool->config->auto_replace, progress, losses);
        epoch_leave(pool, false);
        return error ? error : record_check(pool);
    }
    lock_acquire(&pool->members_lock);
    progress->found += status_unsound_disks(pool);
    lock_release(&pool->members_lock);
    error = repair_all(pool, &(struct pass){.mode = REPAIR_DRY_RUN}, progress);
    if (!error)
        error = losses_find(pool, false, progress, losses);
    progress->untouched = progress->found;
    if (repair && progress->found) {
        struct problem note;
        problem_describe(&note, false, "Nothing was repaired: %s", refusal.text);
        json_array_append_new(faults, text_json(note.text));
    }
    return error;
}

int job_fsck(struct pool *pool, bool repair, struct progress *progress, json_t **result,
             struct problem *problem)
{
    struct losses losses = {0};
    json_t *faults = json_array();
    status_refresh(pool, !repair);
    /* After a halt, others' changes would look like damage. */
    int code = pool->halted[0] ? -EROFS
               : faults        ? check(pool, repair, progress, faults, &losses)
                               : -ENOMEM;
    if (!code)
        code = conclude(pool, progress, faults, &losses, result);
    json_decref(faults);
    map_clear(&progress->lost);
    if (code < 0)
        return pool_explain(code, "check the pool", problem);
    return code == EXIT_CLEAN && progress->found ? EXIT_REPAIRED : code;
}
