#include "fs/reshape/reshape.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>

#include "fs/base/clock.h"
#include "fs/reshape/internal.h"

enum {
    WAIT_MS = 50
};

int reshape_begin(struct reshape *job)
{
    while (!pool_reshape_trylock(job->pool)) {
        clock_sleep(WAIT_MS);
        if (progress_report(job->pool, job->progress))
            return -ECANCELED;
    }
    pool_refresh(job->pool, false);
    return 0;
}

int reshape_start_writing(struct reshape *job, bool forced)
{
    pool_assert_reshape_locked(job->pool);
    const int error = pool_begin_job(job->pool, forced, job->progress, job->problem);
    job->writing = !error;
    job->forced = forced;
    return error ? error : files_commit(pool_files(job->pool));
}

void reshape_end(struct reshape *job)
{
    if (job->writing)
        pool_end_job(job->pool, job->forced);
    pool_reshape_unlock(job->pool);
}

void reshape_note(struct reshape *job, const char *format, ...)
{
    char text[sizeof job->problem->text];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    job->note(job->context, text);
}

int reshape_advance(struct reshape *job, uint64_t bytes)
{
    job->progress->done = min_u64(job->progress->done + bytes, job->progress->total);
    return progress_report(job->pool, job->progress);
}

int reshape_pause_move(void *context, uint64_t bytes)
{
    struct reshape *job = context;
    job->moved += bytes;
    return reshape_advance(job, bytes);
}
