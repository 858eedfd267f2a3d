#include "fs/base/clock.h"

#include <errno.h>

static struct timespec from_ms(uint64_t ms)
{
    return (struct timespec){.tv_sec = (time_t)(ms / 1000), .tv_nsec = (long)(ms % 1000) * 1000000};
}

uint64_t clock_ns(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * 1000000000 + (uint64_t)now.tv_nsec;
}

uint64_t clock_ms(void)
{
    return clock_ns() / 1000000;
}

void clock_sleep(uint64_t ms)
{
    struct timespec left = from_ms(ms);
    while (nanosleep(&left, &left) && errno == EINTR)
        continue;
}

void clock_wait(pthread_cond_t *condition, pthread_mutex_t *mutex, uint64_t deadline)
{
    const struct timespec until = from_ms(deadline);
    pthread_cond_clockwait(condition, mutex, CLOCK_MONOTONIC, &until);
}

struct timespec clock_wall(void)
{
    /* The kernel takes file times from the coarse clock. A finer one here would run ahead of it. */
    struct timespec now;
    clock_gettime(CLOCK_REALTIME_COARSE, &now);
    return now;
}
