#include "fs/os/thread.h"

#include <errno.h>
#include <sched.h>
#include <signal.h>

int thread_start(pthread_t *thread, void *(*run)(void *argument), void *argument)
{
    sigset_t all, before;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    const int error = pthread_create(thread, NULL, run, argument);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    return error ? -ENOMEM : 0;
}

void thread_give_way(void)
{
    if (sched_getscheduler(0) == SCHED_OTHER)
        sched_setscheduler(0, SCHED_BATCH, &(struct sched_param){0});
}

static _Thread_local struct {
    void (*tell)(void *context);
    void *context;
} on_wait;

void thread_on_wait(void (*tell)(void *context), void *context)
{
    on_wait.tell = tell;
    on_wait.context = context;
}

void thread_will_wait(void)
{
    if (on_wait.tell)
        on_wait.tell(on_wait.context);
}
