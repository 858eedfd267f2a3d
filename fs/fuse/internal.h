/* What the request handlers share. Nothing outside fs/fuse/ includes this. */
#ifndef XORFS_FUSE_INTERNAL_H
#define XORFS_FUSE_INTERNAL_H

#include "fs/fuse/frontend.h"
#include "fs/fuse/provisional.h"
#include "fs/kernel/pending_sizes.h"
#include "fs/kernel/write_errors.h"
#include "fs/kernel/writeback.h"

/* No field changes while requests are served, so there is no lock. */
struct frontend {
    struct pool *pool;
    struct files *files;
    struct control *control;
    const char *directory;
    unsigned max_read;

    /* Set by frontend_start. */
    struct fuse_session *session;
    struct writeback *writeback;
    struct provisional *provisional;
    struct write_errors *write_errors;
    struct pending_sizes *pending_sizes;
};

static inline struct frontend *frontend_of(fuse_req_t request)
{
    return fuse_req_userdata(request);
}

static inline struct files *files_of(fuse_req_t request)
{
    return frontend_of(request)->files;
}

/* requests.c */
void reply_entry(fuse_req_t request, int error, const struct inode *inode);
void reply_attributes(fuse_req_t request, int error, const struct inode *inode);

/* Returns -ESTALE if the kernel has the file's size from a catalog that was since replaced. */
int check_current(fuse_req_t request, fuse_ino_t number);

/* setattr.c */
void request_setattr(fuse_req_t request, fuse_ino_t number, struct stat *wanted, int asked,
                     struct fuse_file_info *file);

/* rename.c */
void request_rename(fuse_req_t request, fuse_ino_t parent, const char *name, fuse_ino_t new_parent,
                    const char *new_name, unsigned flags);
void request_link(fuse_req_t request, fuse_ino_t number, fuse_ino_t parent, const char *name);

/* seek.c */
void request_lseek(fuse_req_t request, fuse_ino_t number, off_t offset, int whence,
                   struct fuse_file_info *file);

/* data.c */
void request_read(fuse_req_t request, fuse_ino_t number, size_t size, off_t offset,
                  struct fuse_file_info *file);
void request_write(fuse_req_t request, fuse_ino_t number, const char *data, size_t size,
                   off_t offset, struct fuse_file_info *file);
void request_fallocate(fuse_req_t request, fuse_ino_t number, int mode, off_t offset, off_t size,
                       struct fuse_file_info *file);
void request_copy(fuse_req_t request, fuse_ino_t source, off_t from,
                  struct fuse_file_info *source_file, fuse_ino_t target, off_t to,
                  struct fuse_file_info *target_file, size_t size, int flags);

/* xattrs.c */
void request_getxattr(fuse_req_t request, fuse_ino_t number, const char *name, size_t capacity);
void request_listxattr(fuse_req_t request, fuse_ino_t number, size_t capacity);
void request_setxattr(fuse_req_t request, fuse_ino_t number, const char *name, const char *value,
                      size_t size, int flags);
void request_removexattr(fuse_req_t request, fuse_ino_t number, const char *name);

#endif
