/* The SQLite VFS through which a connection reads and writes one mirror, and nothing else. */
#ifndef XORFS_PAGER_VFS_H
#define XORFS_PAGER_VFS_H

#include <sqlite3.h>

#include "fs/pager/pager.h"

struct vfs {
    sqlite3_vfs base;
    struct pager *pager;
    bool may_wait; /* a failed read would cost the open transaction */
    char name[40];
};

/* The struct must stay where it is until it is unregistered. Returns an SQLite code. */
int vfs_register(struct vfs *vfs, struct pager *pager);
void vfs_unregister(struct vfs *vfs);

#endif
