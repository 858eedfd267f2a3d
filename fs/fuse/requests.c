/* The table of request handlers, and the handlers that are too short for a file of their own. */
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "fs/base/bytes.h"
#include "fs/control/handover.h"
#include "fs/fuse/internal.h"
#include "fs/kernel/cache_probe.h"
#include "fs/kernel/compat.h"
#include "fs/kernel/reply_batch.h"

/*
 * How long the kernel may cache names and attributes. Every change comes through the kernel, so
 * they never go out of date.
 */
#define CACHE_SECONDS 86400.0

/* The same, while a newer catalog may yet replace the one in use. */
#define PROVISIONAL_SECONDS 1.0

/*
 * st_blocks, which is at least 1 for a regular file. The kernel goes on showing the old count while
 * it holds dirty pages, and tar takes a file with no blocks for one big hole.
 */
static blkcnt_t blocks_of(const struct inode *inode)
{
    return (blkcnt_t)max_u64(div_up(inode->stored + inode->reserved, 512), S_ISREG(inode->mode));
}

static struct stat stat_of(const struct inode *inode)
{
    const bool directory = S_ISDIR(inode->mode);
    return (struct stat){
        .st_ino = inode->number,
        .st_mode = inode->mode,
        .st_nlink = inode->links,
        .st_uid = inode->uid,
        .st_gid = inode->gid,
        .st_rdev = inode->device,
        .st_size = directory ? SECTOR : (off_t)inode->size,
        .st_blksize = SECTOR,
        .st_blocks = blocks_of(inode),
        .st_atim = inode->atime,
        .st_mtim = inode->mtime,
        .st_ctim = inode->ctime,
    };
}

static struct catalog_view view_of(fuse_req_t request)
{
    return provisional_view(frontend_of(request)->pool);
}

static double cache_seconds(struct catalog_view view)
{
    return view.provisional ? PROVISIONAL_SECONDS : CACHE_SECONDS;
}

static double attribute_seconds(fuse_req_t request, struct catalog_view view,
                                const struct inode *inode)
{
    const bool unreliable =
        inode->lost || write_errors_exist(frontend_of(request)->write_errors, inode->number);
    return unreliable ? 0 : cache_seconds(view);
}

/*
 * An inode that cannot be read has mode 0. It gets the number 0, so a listing gives only its name.
 */
static struct fuse_entry_param entry_of(fuse_req_t request, struct catalog_view view,
                                        const struct inode *inode)
{
    return (struct fuse_entry_param){
        .ino = inode->mode ? inode->number : 0,
        .generation = provisional_generation(frontend_of(request)->provisional, view, inode),
        .attr = stat_of(inode),
        .attr_timeout = attribute_seconds(request, view, inode),
        .entry_timeout = inode->lost ? 0 : cache_seconds(view)};
}

static void send_entry(fuse_req_t request, struct catalog_view view, const struct inode *inode)
{
    struct files *files = files_of(request);
    const struct fuse_entry_param entry = entry_of(request, view, inode);
    /* If the reply fails, no FORGET will ever come for the reference that was just taken. */
    if (fuse_reply_entry(request, &entry))
        files_forget(files, inode->number, 1);
}

void reply_entry(fuse_req_t request, int error, const struct inode *inode)
{
    if (error)
        fuse_reply_err(request, -error);
    else
        send_entry(request, view_of(request), inode);
}

void reply_attributes(fuse_req_t request, int error, const struct inode *inode)
{
    if (error) {
        fuse_reply_err(request, -error);
        return;
    }
    const struct stat status = stat_of(inode);
    fuse_reply_attr(request, &status, attribute_seconds(request, view_of(request), inode));
}

int check_current(fuse_req_t request, fuse_ino_t number)
{
    struct frontend *frontend = frontend_of(request);
    return provisional_is_outdated(frontend->provisional, frontend->pool, number) ? -ESTALE : 0;
}

static void on_init(void *context, struct fuse_conn_info *connection)
{
    const struct frontend *frontend = context;
    connection->want |= connection->capable & (FUSE_CAP_WRITEBACK_CACHE | FUSE_CAP_CACHE_SYMLINKS |
                                               FUSE_CAP_EXPORT_SUPPORT | FUSE_CAP_READDIRPLUS |
                                               FUSE_CAP_POSIX_ACL | FUSE_CAP_DONT_MASK);
    /*
     * OPEN is refused, so nothing carries O_TRUNC, and the kernel must send a truncate of its own.
     */
    connection->want &= ~(unsigned)(FUSE_CAP_ATOMIC_O_TRUNC | FUSE_CAP_HANDLE_KILLPRIV |
                                    FUSE_CAP_AUTO_INVAL_DATA | FUSE_CAP_SPLICE_READ);
    connection->max_read = frontend->max_read;
    connection->max_write = REQUEST_MAX;
    connection->max_background = REPLY_BATCH_MAX;
    connection->time_gran = 1;
}

/* ---- Inodes ---- */

static void on_lookup(fuse_req_t request, fuse_ino_t parent, const char *name)
{
    const struct catalog_view view = view_of(request);
    struct inode inode;
    const int error = files_lookup(files_of(request), parent, name, &inode);
    if (error == -ENOENT) {
        fuse_reply_entry(request, &(struct fuse_entry_param){.entry_timeout = cache_seconds(view)});
    } else if (error) {
        fuse_reply_err(request, -error);
    } else {
        pending_sizes_apply(frontend_of(request)->pending_sizes, &inode);
        send_entry(request, view, &inode);
    }
}

static void on_forget(fuse_req_t request, fuse_ino_t number, uint64_t count)
{
    struct frontend *frontend = frontend_of(request);
    pending_sizes_store(frontend->pending_sizes, number);
    write_errors_forget(frontend->write_errors, number);
    files_forget(frontend->files, number, count);
    fuse_reply_none(request);
}

static void on_getattr(fuse_req_t request, fuse_ino_t number, struct fuse_file_info *file)
{
    struct frontend *frontend = frontend_of(request);
    struct inode inode;
    int error =
        write_errors_on_getattr(frontend->write_errors, number, fuse_req_ctx(request)->pid, file);
    if (!error)
        error = check_current(request, number);
    if (!error)
        error = files_get(frontend->files, number, &inode);
    reply_attributes(request, error, &inode);
}

static void on_readlink(fuse_req_t request, fuse_ino_t number)
{
    char target[PATH_MAX];
    const int error = files_readlink(files_of(request), number, target);
    if (error)
        fuse_reply_err(request, -error);
    else
        fuse_reply_readlink(request, target);
}

/* ---- Names ---- */

static void make(fuse_req_t request, fuse_ino_t parent, const char *name, const char *target,
                 mode_t mode, dev_t device)
{
    const struct fuse_ctx *caller = fuse_req_ctx(request);
    struct inode inode = {.mode = mode, .uid = caller->uid, .gid = caller->gid, .device = device};
    const int error =
        files_make_masked(files_of(request), parent, name, target, caller->umask, &inode);
    reply_entry(request, error, &inode);
}

/* on_create refuses files with a name, so regular files are made here too. */
static void on_mknod(fuse_req_t request, fuse_ino_t parent, const char *name, mode_t mode,
                     dev_t device)
{
    make(request, parent, name, NULL, mode, device);
}

static void on_mkdir(fuse_req_t request, fuse_ino_t parent, const char *name, mode_t mode)
{
    make(request, parent, name, NULL, S_IFDIR | (mode & ALLPERMS), 0);
}

static void on_symlink(fuse_req_t request, const char *target, fuse_ino_t parent, const char *name)
{
    make(request, parent, name, target, S_IFLNK | ACCESSPERMS, 0);
}

/*
 * Serves only O_TMPFILE. Any other CREATE would make the kernel treat the file as opened by the
 * server, which costs more. ENOSYS makes it send MKNOD from then on.
 */
static void on_create(fuse_req_t request, fuse_ino_t parent, const char *name, mode_t mode,
                      struct fuse_file_info *file)
{
    (void)name;
    struct files *files = files_of(request);
    const struct fuse_ctx *caller = fuse_req_ctx(request);
    struct inode inode = {.mode = mode, .uid = caller->uid, .gid = caller->gid};
    const int error =
        compat_is_tmpfile() ? files_make_unnamed(files, parent, caller->umask, &inode) : -ENOSYS;
    if (error) {
        fuse_reply_err(request, -error);
        return;
    }
    const struct fuse_entry_param entry = entry_of(request, view_of(request), &inode);
    file->keep_cache = true;
    if (fuse_reply_create(request, &entry, file))
        files_forget(files, inode.number, 1);
}

static void on_unlink(fuse_req_t request, fuse_ino_t parent, const char *name)
{
    fuse_reply_err(request, -files_remove(files_of(request), parent, name, false));
}

static void on_rmdir(fuse_req_t request, fuse_ino_t parent, const char *name)
{
    fuse_reply_err(request, -files_remove(files_of(request), parent, name, true));
}

/* ---- Directories ---- */

struct listing {
    fuse_req_t request;
    struct catalog_view view;
    bool plus;
    size_t used, size;
    char bytes[];
};

static bool add_to_listing(void *context, const char *name, const struct inode *inode,
                           uint64_t cookie)
{
    struct listing *listing = context;
    const struct fuse_entry_param entry = listing->plus
                                              ? entry_of(listing->request, listing->view, inode)
                                              : (struct fuse_entry_param){.attr = stat_of(inode)};
    char *at = listing->bytes + listing->used;
    const size_t capacity = listing->size - listing->used;
    const size_t size =
        listing->plus
            ? fuse_add_direntry_plus(listing->request, at, capacity, name, &entry, (off_t)cookie)
            : fuse_add_direntry(listing->request, at, capacity, name, &entry.attr, (off_t)cookie);
    listing->used += size <= capacity ? size : 0;
    return size <= capacity;
}

static void list(fuse_req_t request, fuse_ino_t number, size_t size, off_t cookie, bool plus)
{
    struct listing *listing = malloc(sizeof *listing + size);
    if (listing)
        *listing = (struct listing){
            .request = request, .view = view_of(request), .plus = plus, .size = size};
    const int error = listing ? files_list(files_of(request), number, (uint64_t)cookie, plus,
                                           add_to_listing, listing)
                              : -ENOMEM;
    if (error)
        fuse_reply_err(request, -error);
    else
        fuse_reply_buf(request, listing->bytes, listing->used);
    free(listing);
}

static void on_readdir(fuse_req_t request, fuse_ino_t number, size_t size, off_t cookie,
                       struct fuse_file_info *file)
{
    (void)file;
    list(request, number, size, cookie, false);
}

static void on_readdirplus(fuse_req_t request, fuse_ino_t number, size_t size, off_t cookie,
                           struct fuse_file_info *file)
{
    (void)file;
    list(request, number, size, cookie, true);
}

/* ---- Data ---- */

/*
 * The server keeps no state for an open directory. After ENOSYS, the kernel stops sending OPENDIR.
 */
static void on_opendir(fuse_req_t request, fuse_ino_t number, struct fuse_file_info *file)
{
    (void)number, (void)file;
    fuse_reply_err(request, ENOSYS);
}

/*
 * Likewise for files, but ENOSYS comes only once the pool takes changes. Until then the kernel's
 * mount may be writable, and an open for writing must fail here. Else a shell's `>>` would get the
 * error only from close(2), which it ignores.
 */
static void on_open(fuse_req_t request, fuse_ino_t number, struct fuse_file_info *file)
{
    (void)number;
    file->keep_cache = true;
    if (files_are_writable(files_of(request)))
        fuse_reply_err(request, ENOSYS);
    else if ((file->flags & O_ACCMODE) != O_RDONLY)
        fuse_reply_err(request, EROFS);
    else
        fuse_reply_open(request, file);
}

static void flush_and_sync(fuse_req_t request, const void *arguments)
{
    const uint64_t *number = arguments;
    pending_sizes_flush_all(frontend_of(request)->pending_sizes);
    fuse_reply_err(request, -files_sync(files_of(request), *number));
}

/* The commit covers all other files too, so their pending sizes are flushed to go with it. */
static void on_fsync(fuse_req_t request, fuse_ino_t number, int data_only,
                     struct fuse_file_info *file)
{
    (void)data_only, (void)file;
    struct frontend *frontend = frontend_of(request);
    const int error = pending_sizes_store(frontend->pending_sizes, number);
    if (!error && pending_sizes_any(frontend->pending_sizes))
        writeback_submit(
            frontend->writeback,
            &(struct writeback_task){request, flush_and_sync, &number, sizeof number, {0}});
    else
        fuse_reply_err(request, -(error ? error : files_sync(frontend->files, number)));
}

/* ---- The whole filesystem ---- */

static void on_statfs(fuse_req_t request, fuse_ino_t number)
{
    enum {
        BYTES_PER_INODE = 256
    };
    (void)number;
    const struct frontend *frontend = frontend_of(request);
    struct pool_usage usage = pool_usage(frontend->pool);
    const uint64_t reserved = min_u64(usage.available, files_reserved(frontend->files));
    usage.available -= reserved;
    const struct statvfs status = {
        .f_bsize = SECTOR,
        .f_frsize = SECTOR,
        .f_blocks = div_up(usage.total, SECTOR),
        .f_bfree = usage.available / SECTOR,
        .f_bavail = usage.available / SECTOR,
        .f_files = usage.inodes + usage.available / BYTES_PER_INODE,
        .f_ffree = usage.available / BYTES_PER_INODE,
        .f_namemax = NAME_MAX,
    };
    fuse_reply_statfs(request, &status);
}

/* The only ioctl hands a control connection to the server: see fs/control/handover.h. */
static void on_ioctl(fuse_req_t request, fuse_ino_t number, unsigned command, void *argument,
                     struct fuse_file_info *file, unsigned flags, const void *input, size_t size,
                     size_t capacity)
{
    const struct frontend *frontend = frontend_of(request);
    const struct fuse_ctx *caller = fuse_req_ctx(request);
    (void)argument, (void)file, (void)flags, (void)capacity;
    const bool allowed =
        !caller->uid || caller->uid == geteuid() || caller->uid == pool_owner(frontend->pool);
    /* Only on the root: a container that was given just a subdirectory must not control the pool.
     */
    const int fd = frontend->control && allowed && number == FUSE_ROOT_ID
                       ? handover_take(caller->pid, caller->uid, command, input, size)
                       : -ENOSYS;
    if (fd < 0) {
        fuse_reply_err(request, -fd);
        return;
    }
    control_adopt(frontend->control, fd);
    fuse_reply_ioctl(request, 0, NULL, 0);
}

const struct fuse_lowlevel_ops frontend_handlers = {
    .init = on_init,
    .lookup = on_lookup,
    .forget = on_forget,
    .getattr = on_getattr,
    .setattr = request_setattr,
    .readlink = on_readlink,
    .mknod = on_mknod,
    .mkdir = on_mkdir,
    .unlink = on_unlink,
    .rmdir = on_rmdir,
    .symlink = on_symlink,
    .rename = request_rename,
    .link = request_link,
    .create = on_create,
    .open = on_open,
    .read = request_read,
    .write = request_write,
    .fsync = on_fsync,
    .opendir = on_opendir,
    .readdir = on_readdir,
    .readdirplus = on_readdirplus,
    .fsyncdir = on_fsync,
    .statfs = on_statfs,
    .setxattr = request_setxattr,
    .getxattr = request_getxattr,
    .listxattr = request_listxattr,
    .removexattr = request_removexattr,
    .ioctl = on_ioctl,
    .fallocate = request_fallocate,
    .copy_file_range = request_copy,
    .lseek = request_lseek,
    .retrieve_reply = cache_probe_receive,
};
