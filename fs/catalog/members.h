/* The queries on the pool's members: the disks that hold its shards and catalog copies. */
#ifndef XORFS_CATALOG_MEMBERS_H
#define XORFS_CATALOG_MEMBERS_H

#include "fs/catalog/catalog.h"

struct member_row {
    uint32_t number;
    struct id id;
    bool leaving; /* it is being removed, and takes no new shards */
    uint64_t errors[DISK_ERROR_KINDS];
    uint64_t drive, inode; /* of its directory when last seen; 0 where that is not known */
    uint64_t replaced; /* a hash of the OLD argument of the `disk replace` that added it, or 0 */
    char path[PATH_MAX], mount[PATH_MAX];
};

/* The first member after `after`. */
int member_next(struct catalog *catalog, uint32_t after, struct member_row *row);
int member_put(struct catalog *catalog, const struct member_row *row);

/* No segment may refer to it. */
int member_delete(struct catalog *catalog, uint32_t number);

#endif
