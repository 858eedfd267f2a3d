/* Background work takes at most a quarter of the time while users are reading or writing. */
#ifndef XORFS_REPAIR_YIELD_H
#define XORFS_REPAIR_YIELD_H

#include "fs/store/store.h"

struct yield {
    uint64_t working_since;
};

struct yield yield_start(void);

/* Call between steps, with no lock held that a user needs. */
void yield_to_users(const struct store *store, struct yield *yield);

#endif
