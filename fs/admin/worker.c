#include "fs/admin/worker.h"

#include <errno.h>
#include <pthread.h>
#include <stdlib.h>

#include "fs/admin/jobs.h"
#include "fs/base/bytes.h"
#include "fs/base/clock.h"
#include "fs/base/lock.h"
#include "fs/os/bulk.h"
#include "fs/repair/reclaim.h"
#include "fs/repair/repair.h"
#include "fs/reshape/compact.h"
#include "fs/reshape/defrag.h"

enum {
    WATCH_MS = 400,
    REPAIR_MS = 200,
    RECLAIM_MS = 1000,
    COMPACT_MS = 1000,
    COMPACT_REST_MS = 10,
    COMPACT_RETRY_MS = 60000,
    BUSY_APPENDS_A_MS = 2,
    DEFRAG_MS = 500,
    DEFRAG_RETRY_MS = 60000,
    IMPROVE_MS = 100,
    LAST_REPAIRS_MS = 10000
};

enum {
    COMMITTER,
    WATCHER,
    REPAIRER,
    COMPACTOR,
    DEFRAGMENTER,
    TASKS
};

struct task {
    struct worker *worker;
    /* Does one step, and returns the clock_ms() of the next. */
    uint64_t (*step)(struct worker *worker);
    pthread_t thread;
    pthread_cond_t wake;
    bool started, woken;
};

struct worker {
    struct pool *pool;
    struct defrag *defrag;
    struct task tasks[TASKS];
    uint64_t reclaim_at;         /* the repair task's */
    uint64_t rested_at, appends; /* the compactor's, as of the end of its last step */
    bool busy;
    atomic_bool compacting; /* its last step moved data */
    atomic_bool draining;

    struct lock lock;
    pthread_cond_t drained;
    bool stopping, idle;
};

static uint64_t step_commit(struct worker *worker)
{
    struct files *files = pool_files(worker->pool);
    if (files_commit_due(files) <= clock_ms())
        files_commit(files);
    /* Wake regularly, since repairs and the disk watch change the catalog without waking us. */
    return min_u64(files_commit_due(files), clock_ms() + RECLAIM_MS);
}

static uint64_t step_watch(struct worker *worker)
{
    pool_watch(worker->pool);
    return clock_ms() + WATCH_MS;
}

static uint64_t step_repair(struct worker *worker)
{
    const bool draining = worker->draining;
    const int repaired = repair_next_queued(worker->pool);
    if (repaired > 0)
        return 0;
    if (draining && !repaired) {
        lock_acquire(&worker->lock);
        worker->idle = true;
        pthread_cond_signal(&worker->drained);
        lock_release(&worker->lock);
    } else if (!draining && clock_ms() >= worker->reclaim_at) {
        if (reclaim_step(worker->pool))
            return 0;
        pool_improve(worker->pool, IMPROVE_MS);
        bulk_trim();
        worker->reclaim_at = clock_ms() + RECLAIM_MS;
    }
    return clock_ms() + REPAIR_MS;
}

/*
 * Compaction's own moves count as appends, so the users' load is measured only between its steps.
 */
static uint64_t step_compact(struct worker *worker)
{
    const uint64_t start = clock_ms(), rest = start - worker->rested_at;
    if (rest >= COMPACT_REST_MS)
        worker->busy = pool_appends(worker->pool) - worker->appends > rest * BUSY_APPENDS_A_MS;
    /* Compacting now would move what the defragmenter is about to move again. */
    const bool busy = worker->busy || defrag_is_under_way(worker->defrag);
    const int moved = worker->draining ? 0 : compact_step(worker->pool, busy);
    worker->compacting = moved > 0;
    const uint64_t end = worker->rested_at = clock_ms();
    worker->appends = pool_appends(worker->pool);
    if (moved)
        return end + (moved > 0 ? COMPACT_REST_MS : COMPACT_RETRY_MS);
    /* The search for waste takes longer the larger the pool, and gets a twentieth of the time. */
    return end + max_u64(COMPACT_MS, min_u64(20 * (end - start), COMPACT_RETRY_MS));
}

static uint64_t step_defrag(struct worker *worker)
{
    uint64_t rest = 0;
    const int worked =
        worker->draining || worker->compacting ? 0 : defrag_step(worker->defrag, &rest);
    return clock_ms() + (worked > 0 ? rest : worked ? DEFRAG_RETRY_MS : DEFRAG_MS);
}

static void *task_main(void *argument)
{
    struct task *task = argument;
    struct worker *worker = task->worker;
    lock_acquire(&worker->lock);
    while (!worker->stopping) {
        task->woken = false;
        lock_release(&worker->lock);
        const uint64_t next = task->step(worker);
        lock_acquire(&worker->lock);
        if (!worker->stopping && !task->woken && next > clock_ms())
            lock_wait_until(&worker->lock, &task->wake, next);
    }
    lock_release(&worker->lock);
    return NULL;
}

static void wake_task(void *context)
{
    struct task *task = context;
    lock_acquire(&task->worker->lock);
    task->woken = true;
    pthread_cond_signal(&task->wake);
    lock_release(&task->worker->lock);
}

int worker_start(struct pool *pool, struct worker **out)
{
    struct worker *worker = malloc(sizeof *worker);
    if (!worker)
        return -ENOMEM;
    *worker = (struct worker){
        .pool = pool,
        .tasks = {{.step = step_commit},
                  {.step = step_watch},
                  {.step = step_repair},
                  {.step = step_compact},
                  {.step = step_defrag}},
        .lock = LOCK_INITIALIZER(LOCK_WORKER),
        .drained = PTHREAD_COND_INITIALIZER,
    };
    if (defrag_new(pool, &worker->defrag)) {
        free(worker);
        return -ENOMEM;
    }
    for (size_t i = 0; i < TASKS; i++) {
        worker->tasks[i].worker = worker;
        pthread_cond_init(&worker->tasks[i].wake, NULL);
    }
    files_on_due(pool_files(pool), wake_task, &worker->tasks[COMMITTER]);
    for (size_t i = 0; i < TASKS; i++) {
        struct task *task = &worker->tasks[i];
        const int error = pthread_create(&task->thread, NULL, task_main, task);
        if (error) {
            worker_stop(worker);
            return -error;
        }
        task->started = true;
    }
    *out = worker;
    return 0;
}

void worker_stop(struct worker *worker)
{
    const uint64_t deadline = clock_ms() + LAST_REPAIRS_MS;
    worker->draining = true;
    wake_task(&worker->tasks[REPAIRER]);
    lock_acquire(&worker->lock);
    while (worker->tasks[REPAIRER].started && !worker->idle && clock_ms() < deadline)
        lock_wait_until(&worker->lock, &worker->drained, deadline);
    worker->stopping = true;
    lock_release(&worker->lock);
    pool_cancel_jobs(worker->pool);
    for (size_t i = 0; i < TASKS; i++) {
        wake_task(&worker->tasks[i]);
        if (worker->tasks[i].started)
            pthread_join(worker->tasks[i].thread, NULL);
    }
    files_on_due(pool_files(worker->pool), NULL, NULL);
    defrag_free(worker->defrag);
    free(worker);
}
