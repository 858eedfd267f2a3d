/* What the names in a directory say about it. Only fs/disk/ uses this. */
#ifndef XORFS_DISK_CONTENTS_H
#define XORFS_DISK_CONTENTS_H

#include "fs/disk/label.h"
#include "fs/os/io.h"

struct contents {
    bool marked, has_shards;
    bool has_others;    /* names that are neither ours nor the filesystem's */
    bool has_leftovers; /* files of a disk, which are of no use without its catalog */
    struct label marker;
};

int contents_list(const struct io *io, int root, struct contents *contents);

enum remains {
    REMAINS_NONE,   /* nothing that anyone could miss */
    REMAINS_SHARDS, /* shards of one pool */
    REMAINS_FOREIGN
};

/*
 * Judges a directory that has neither label nor marker. `rm -rf` of a disk in use leaves something
 * behind where open files cannot be deleted, or a shard was just being made. Unless `thorough`,
 * the first few shards speak for the rest.
 */
enum remains contents_judge(const struct io *io, int root, const struct contents *contents,
                            bool thorough, struct id *pool);

#endif
