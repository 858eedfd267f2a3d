/* Requests on extended attributes, ACLs among them. */
#include <errno.h>
#include <stdlib.h>
#include <sys/xattr.h>

#include "fs/fuse/internal.h"
#include "fs/fuse/privileges.h"

/* A `capacity` of 0 asks only for the size. */
static void reply_value(fuse_req_t request, const char *value, int size, size_t capacity)
{
    if (size < 0 || (capacity && (size_t)size > capacity))
        fuse_reply_err(request, size < 0 ? -size : ERANGE);
    else if (capacity)
        fuse_reply_buf(request, value, (size_t)size);
    else
        fuse_reply_xattr(request, (size_t)size);
}

void request_getxattr(fuse_req_t request, fuse_ino_t number, const char *name, size_t capacity)
{
    char *value = malloc(capacity + 1);
    const int size =
        value ? files_xattr_get(files_of(request), number, name, value, capacity) : -ENOMEM;
    reply_value(request, value, size, capacity);
    free(value);
}

void request_listxattr(fuse_req_t request, fuse_ino_t number, size_t capacity)
{
    const bool trusted = fuse_req_ctx(request)->uid == 0;
    char *names = malloc(XATTR_LIST_MAX);
    const int size = names ? files_xattr_list(files_of(request), number, trusted, names) : -ENOMEM;
    reply_value(request, names, size, capacity);
    free(names);
}

void request_setxattr(fuse_req_t request, fuse_ino_t number, const char *name, const char *value,
                      size_t size, int flags)
{
    const int ours = (flags & XATTR_CREATE ? PUT_CREATE : 0) |
                     (flags & XATTR_REPLACE ? PUT_REPLACE : 0) |
                     (privileges_lost_by_acl(request, number) ? PUT_DROP_SETGID : 0);
    fuse_reply_err(request,
                   -files_xattr_put(files_of(request), number, name, value, size, (unsigned)ours));
}

void request_removexattr(fuse_req_t request, fuse_ino_t number, const char *name)
{
    fuse_reply_err(request, -files_xattr_remove(files_of(request), number, name));
}
