/* The news at a mount, which may be unattended. */
#ifndef XORFS_POOL_ANNOUNCE_H
#define XORFS_POOL_ANNOUNCE_H

#include "fs/pool/pool.h"

/* Reports each member that is absent as a lost disk. */
void announce_absent_disks(struct pool *pool);

#endif
