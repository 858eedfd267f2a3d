/* What must come before any freeing that no user asked for. */
#ifndef XORFS_CARE_TIDY_H
#define XORFS_CARE_TIDY_H

#include "fs/care/internal.h"

/* Sweeps one member that has not been swept since it came. Returns whether there was one. */
bool tidy_sweep(struct pool *pool);

#endif
