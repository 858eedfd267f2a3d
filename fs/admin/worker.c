#include "fs/admin/worker.h"

#include <errno.h>
#include <pthread.h>
#include <stdlib.h>

#include "fs/admin/jobs.h"
#include "fs/base/bytes.h"
#include "fs/base/clock.h"
#include "fs/os/bulk.h"

enum {
    WATCH_MS = 400,
    HEAL_MS = 200,
    TIDY_MS = 1000,
    COMPACT_MS = 1000,
    COMPACT_REST_MS = 10,
    COMPACT_RETRY_MS = 60000,
    BUSY_APPENDS_A_MS = 2,
    IMPROVE_MS = 100,
    LAST_REPAIRS_MS = 10000
};

enum {
    COMMITTER,
    WATCHER,
    HEALER,
    COMPACTOR,
    CHORES
};

struct chore {
    struct keeper *keeper;
    /* Does one step, and returns the clock_ms() of the next. */
    uint64_t (*step)(struct keeper *keeper);
    pthread_t thread;
    pthread_cond_t wake;
    bool started, woken;
};

struct keeper {
    struct pool *pool;
    struct chore chores[CHORES];
    uint64_t tidy_at;            /* the healer's */
    uint64_t rested_at, appends; /* the compactor's, as of the end of its last step */
    bool busy;
    atomic_bool draining;

    pthread_mutex_t lock;
    pthread_cond_t drained;
    bool stopping, idle;
};

static uint64_t step_commit(struct keeper *keeper)
{
    struct files *files = pool_files(keeper->pool);
    if (files_commit_due(files) <= clock_ms())
        files_commit(files);
    /* Repairs and the watch change the catalog without waking this thread. */
    return min_u64(files_commit_due(files), clock_ms() + TIDY_MS);
}

static uint64_t step_watch(struct keeper *keeper)
{
    pool_watch(keeper->pool);
    return clock_ms() + WATCH_MS;
}

static uint64_t step_heal(struct keeper *keeper)
{
    const bool draining = keeper->draining;
    const int healed = pool_heal(keeper->pool);
    if (healed > 0)
        return 0;
    if (draining && !healed) {
        pthread_mutex_lock(&keeper->lock);
        keeper->idle = true;
        pthread_cond_signal(&keeper->drained);
        pthread_mutex_unlock(&keeper->lock);
    } else if (!draining && clock_ms() >= keeper->tidy_at) {
        if (pool_tidy(keeper->pool))
            return 0;
        pool_improve(keeper->pool, IMPROVE_MS);
        bulk_trim();
        keeper->tidy_at = clock_ms() + TIDY_MS;
    }
    return clock_ms() + HEAL_MS;
}

/* Its own moves are appends too, so it judges how busy the users are only while it rests. */
static uint64_t step_compact(struct keeper *keeper)
{
    const uint64_t start = clock_ms(), rest = start - keeper->rested_at;
    if (rest >= COMPACT_REST_MS)
        keeper->busy = pool_appends(keeper->pool) - keeper->appends > rest * BUSY_APPENDS_A_MS;
    const int moved = keeper->draining ? 0 : pool_compact(keeper->pool, keeper->busy);
    const uint64_t end = keeper->rested_at = clock_ms();
    keeper->appends = pool_appends(keeper->pool);
    if (moved)
        return end + (moved > 0 ? COMPACT_REST_MS : COMPACT_RETRY_MS);
    /* Looking takes longer the larger the pool, and gets a small share of the time. */
    return end + max_u64(COMPACT_MS, min_u64(20 * (end - start), COMPACT_RETRY_MS));
}

static void *chore_main(void *argument)
{
    struct chore *chore = argument;
    struct keeper *keeper = chore->keeper;
    pthread_mutex_lock(&keeper->lock);
    while (!keeper->stopping) {
        chore->woken = false;
        pthread_mutex_unlock(&keeper->lock);
        const uint64_t next = chore->step(keeper);
        pthread_mutex_lock(&keeper->lock);
        if (!keeper->stopping && !chore->woken && next > clock_ms())
            clock_wait(&chore->wake, &keeper->lock, next);
    }
    pthread_mutex_unlock(&keeper->lock);
    return NULL;
}

static void wake_chore(void *context)
{
    struct chore *chore = context;
    pthread_mutex_lock(&chore->keeper->lock);
    chore->woken = true;
    pthread_cond_signal(&chore->wake);
    pthread_mutex_unlock(&chore->keeper->lock);
}

int keeper_start(struct pool *pool, struct keeper **out)
{
    struct keeper *keeper = malloc(sizeof *keeper);
    if (!keeper)
        return -ENOMEM;
    *keeper = (struct keeper){
        .pool = pool,
        .chores = {{.step = step_commit},
                   {.step = step_watch},
                   {.step = step_heal},
                   {.step = step_compact}},
        .lock = PTHREAD_MUTEX_INITIALIZER,
        .drained = PTHREAD_COND_INITIALIZER,
    };
    for (size_t i = 0; i < CHORES; i++) {
        keeper->chores[i].keeper = keeper;
        pthread_cond_init(&keeper->chores[i].wake, NULL);
    }
    files_on_due(pool_files(pool), wake_chore, &keeper->chores[COMMITTER]);
    for (size_t i = 0; i < CHORES; i++) {
        struct chore *chore = &keeper->chores[i];
        const int error = pthread_create(&chore->thread, NULL, chore_main, chore);
        if (error) {
            keeper_stop(keeper);
            return -error;
        }
        chore->started = true;
    }
    *out = keeper;
    return 0;
}

void keeper_stop(struct keeper *keeper)
{
    const uint64_t deadline = clock_ms() + LAST_REPAIRS_MS;
    keeper->draining = true;
    wake_chore(&keeper->chores[HEALER]);
    pthread_mutex_lock(&keeper->lock);
    while (keeper->chores[HEALER].started && !keeper->idle && clock_ms() < deadline)
        clock_wait(&keeper->drained, &keeper->lock, deadline);
    keeper->stopping = true;
    pthread_mutex_unlock(&keeper->lock);
    jobs_cancel(keeper->pool);
    for (size_t i = 0; i < CHORES; i++) {
        wake_chore(&keeper->chores[i]);
        if (keeper->chores[i].started)
            pthread_join(keeper->chores[i].thread, NULL);
    }
    files_on_due(pool_files(keeper->pool), NULL, NULL);
    free(keeper);
}
