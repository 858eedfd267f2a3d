#include "fs/repair/yield.h"

#include "fs/base/clock.h"
#include "fs/store/internal.h"

enum {
    TURN_MS = 4,
    LATELY_MS = 200,
    USERS_SHARE = 3,
    LONGEST_MS = 1000
};

struct yield yield_start(void)
{
    return (struct yield){clock_ms()};
}

void yield_to_users(const struct store *store, struct yield *yield)
{
    const uint64_t worked = clock_ms() - yield->working_since;
    if (worked < TURN_MS)
        return;
    if (store->used_at + LATELY_MS > clock_ms())
        clock_sleep(min_u64(worked * USERS_SHARE, LONGEST_MS));
    *yield = yield_start();
}
