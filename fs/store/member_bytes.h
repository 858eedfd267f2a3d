/* A signed count of bytes for each member. All zeros is none. */
#ifndef XORFS_STORE_MEMBER_BYTES_H
#define XORFS_STORE_MEMBER_BYTES_H

#include "fs/disk/disk.h"

struct member_bytes {
    size_t count;
    struct {
        uint32_t member;
        int64_t bytes;
    } of[DISKS_MAX];
};

int64_t member_bytes_get(const struct member_bytes *sums, uint32_t member);
void member_bytes_add(struct member_bytes *sums, uint32_t member, int64_t bytes);
void member_bytes_merge(struct member_bytes *sums, const struct member_bytes *more);

#endif
