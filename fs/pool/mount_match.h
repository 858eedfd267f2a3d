/* Whose filesystem a member's vacant path lies on. The path alone does not say. */
#ifndef XORFS_POOL_MOUNT_MATCH_H
#define XORFS_POOL_MOUNT_MATCH_H

#include "fs/pool/internal.h"

enum mount_match {
    MOUNT_SAME,
    MOUNT_NEW_DRIVE, /* another drive is mounted where the member's was */
    MOUNT_BOUND,     /* a bind mount, which may show what lies below an absent drive */
    MOUNT_MOVED,     /* another mount point, but not that of the filesystem below */
    MOUNT_MISSING,   /* its drive is not mounted */
};

/* Both need the roster lock. The finding is that of the member's path. */
enum mount_match mount_match_of(const struct pool *pool, const struct member *member,
                                const struct probe_result *probe);

/* Says why nothing is written there unasked, and what to do. Not for MOUNT_SAME. */
void mount_match_explain(enum mount_match match, const struct member *member, const char *path,
                         struct problem *problem);

#endif
