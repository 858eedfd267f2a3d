/* What the files that handle requests share. */
#ifndef XORFS_MOUNT_REQUESTS_INTERNAL_H
#define XORFS_MOUNT_REQUESTS_INTERNAL_H

#include "fs/mount/requests.h"

static inline struct files *files_of(fuse_req_t request)
{
    const struct served *served = fuse_req_userdata(request);
    return served->files;
}

/* requests_data.c */
void request_read(fuse_req_t request, fuse_ino_t number, size_t size, off_t offset,
                  struct fuse_file_info *file);
void request_write(fuse_req_t request, fuse_ino_t number, const char *data, size_t size,
                   off_t offset, struct fuse_file_info *file);
void request_fallocate(fuse_req_t request, fuse_ino_t number, int mode, off_t offset, off_t size,
                       struct fuse_file_info *file);
void request_lseek(fuse_req_t request, fuse_ino_t number, off_t offset, int whence,
                   struct fuse_file_info *file);
void request_copy(fuse_req_t request, fuse_ino_t source, off_t from,
                  struct fuse_file_info *source_file, fuse_ino_t target, off_t to,
                  struct fuse_file_info *target_file, size_t size, int flags);

/* requests_xattrs.c */
void request_getxattr(fuse_req_t request, fuse_ino_t number, const char *name, size_t room);
void request_listxattr(fuse_req_t request, fuse_ino_t number, size_t room);
void request_setxattr(fuse_req_t request, fuse_ino_t number, const char *name, const char *value,
                      size_t size, int flags);
void request_removexattr(fuse_req_t request, fuse_ino_t number, const char *name);

#endif
