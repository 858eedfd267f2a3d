/* The SQLite VFS through which a connection reads and writes the pages of one pager. */
#ifndef XORFS_PAGER_VFS_H
#define XORFS_PAGER_VFS_H

#include "fs/pager/pager.h"

struct vfs;

/* Registers a new VFS with SQLite, under a name of its own. */
int vfs_create(struct pager *pager, struct vfs **out);

/* Its connection must be closed. Takes NULL too. */
void vfs_free(struct vfs *vfs);

/* The name to give sqlite3_open_v2. */
const char *vfs_name(const struct vfs *vfs);

/*
 * Sets whether a read waits for a disk to return when all are away. That is for statements whose
 * failure would lose the open transaction. Needs the catalog lock.
 */
void vfs_set_may_wait(struct vfs *vfs, bool may_wait);

#endif
