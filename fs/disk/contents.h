/*
 * Classifies a directory by the names in it: a disk, the remains of one, or foreign. For attach.c.
 */
#ifndef XORFS_DISK_CONTENTS_H
#define XORFS_DISK_CONTENTS_H

#include "fs/disk/label.h"
#include "fs/os/io.h"

struct contents {
    bool marked, has_shards;
    bool has_others;    /* names that are neither ours nor the filesystem's */
    bool has_leftovers; /* a disk's own files, which are worthless without its catalog */
    struct label marker;
};

int contents_list(const struct io *io, int root, struct contents *contents);

enum remains {
    REMAINS_NONE,   /* nothing that anyone could miss */
    REMAINS_SHARDS, /* shards of one pool */
    REMAINS_FOREIGN
};

/*
 * Classifies a directory that has neither label nor marker. `rm -rf` of a disk in use can leave
 * files behind: open ones that could not be deleted, or a shard that was just being made. Unless
 * `thorough`, only the first few shards are examined.
 */
enum remains contents_judge(const struct io *io, int root, const struct contents *contents,
                            bool thorough, struct id *pool);

#endif
