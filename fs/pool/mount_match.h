/* Whose filesystem a member's vacant path lies on. The path alone does not say. */
#ifndef XORFS_POOL_MOUNT_MATCH_H
#define XORFS_POOL_MOUNT_MATCH_H

#include "fs/pool/internal.h"

enum ground {
    GROUND_OWN,
    GROUND_NEW,   /* another drive is mounted where the member's was */
    GROUND_BOUND, /* a bind mount, which may show what lies below an absent drive */
    GROUND_MOVED, /* another mount point, but not that of the filesystem below */
    GROUND_BELOW, /* its drive is not mounted */
};

/* Both need the roster lock. The finding is that of the member's path. */
enum ground ground_judge(const struct pool *pool, const struct member *member,
                         const struct finding *finding);

/* Says why nothing is written there unasked, and what to do. Not for GROUND_OWN. */
void ground_describe(enum ground ground, const struct member *member, const char *path,
                     struct problem *problem);

#endif
