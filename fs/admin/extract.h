/* What the two halves of `extract` share: the walk over the tree, and the copying of one inode. */
#ifndef XORFS_ADMIN_EXTRACT_H
#define XORFS_ADMIN_EXTRACT_H

#include <linux/limits.h>

#include "fs/admin/internal.h"

enum {
    EXTRACT_CHUNK = 1 << 20
};

/* What the destination would not take. */
enum refusal {
    REFUSED_OWNER,
    REFUSED_MODE,
    REFUSED_TIMES,
    REFUSED_XATTR,
    REFUSED_LINK,
    REFUSALS
};

struct extraction {
    struct pool *pool;
    struct progress *progress;
    uint64_t refused[REFUSALS];
    uint64_t unread_attributes; /* files whose extended attributes are on a lost page */
    uint8_t chunk[EXTRACT_CHUNK];
    char names[XATTR_LIST_MAX];
};

/* A name that this job made, in a directory that it holds open. */
struct spot {
    int directory;
    const char *name;
    int fd; /* -1 for what cannot be opened safely: links, devices, sockets and pipes */
};

/*
 * Copies a file's data into an empty one. Holes stay holes, and so does what cannot be read, which
 * sets *damaged. Fails if the destination does. Of a lost inode it copies the extents that are
 * left.
 */
int extract_data(struct extraction *extraction, const struct inode *inode, int fd, bool *damaged);

/* Gives the copy its owner, extended attributes, mode and times, as far as it takes them. */
void extract_attributes(struct extraction *extraction, const struct inode *inode,
                        const struct spot *spot);

/* Whether any extent belongs to the inode. */
bool extract_has_data(struct extraction *extraction, uint64_t number);

#endif
