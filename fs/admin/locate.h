/* Finding a file by its path within the pool, for the jobs that are given one. */
#ifndef XORFS_ADMIN_LOCATE_H
#define XORFS_ADMIN_LOCATE_H

#include "fs/pool/internal.h"

/*
 * Follows the request's "path" from the pool's root, through no symbolic link. A path that is not
 * there but starts with the mount point is taken from that.
 */
int locate(struct pool *pool, const json_t *request, const struct progress *progress,
           char path[PATH_MAX], struct inode *inode, struct problem *problem);

#endif
