/* A limit on the calling thread's CPU time that is cheap enough to ask about in inner loops. */
#ifndef XS_BUDGET_H
#define XS_BUDGET_H

#include <stdbool.h>
#include <stdint.h>

struct xs_budget {
    int64_t deadline_ns;
    uint64_t work; /* since the clock was last read */
    bool over;
};

struct xs_budget xs_budget_start(unsigned ms);

/* Reads the clock. 0 once the budget is over. */
int64_t xs_budget_left_ns(struct xs_budget *budget);

/* A budget for 1/`parts` of what is left. */
struct xs_budget xs_budget_share(struct xs_budget *budget, unsigned parts);

/* Notes `work`, very roughly in nanoseconds, and returns whether there is still time. */
static inline bool xs_budget_spend(struct xs_budget *budget, uint64_t work)
{
    budget->work += work;
    if (budget->work > 200000)
        xs_budget_left_ns(budget);
    return !budget->over;
}

#endif
