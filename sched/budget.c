#include "sched/budget.h"

#include <time.h>

static int64_t now_ns(void)
{
    struct timespec now = {0};
    if (clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now) != 0)
        clock_gettime(CLOCK_MONOTONIC, &now);
    return (int64_t)now.tv_sec * 1000000000 + now.tv_nsec;
}

struct xs_budget xs_budget_start(unsigned ms)
{
    return (struct xs_budget){.deadline_ns = now_ns() + (int64_t)ms * 1000000};
}

int64_t xs_budget_left_ns(struct xs_budget *budget)
{
    int64_t left = budget->deadline_ns - now_ns();
    budget->work = 0;
    budget->over = left <= 0;
    return budget->over ? 0 : left;
}

struct xs_budget xs_budget_share(struct xs_budget *budget, unsigned parts)
{
    int64_t left = xs_budget_left_ns(budget);
    return (struct xs_budget){
        .deadline_ns = budget->deadline_ns - left + left / parts,
        .over = budget->over,
    };
}
