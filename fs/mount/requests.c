#include "fs/mount/requests.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/stat.h>

#include "fs/base/bytes.h"
#include "fs/base/clock.h"
#include "fs/mount/dialect.h"
#include "fs/mount/privileges.h"
#include "fs/mount/receipts.h"
#include "fs/mount/requests_internal.h"

/* Every change comes through the kernel, so what it has cached never goes out of date. */
#define CACHE_SECONDS 86400.0

/*
 * The kernel goes on showing this count while it holds dirty pages, and tar takes a file with no
 * blocks for one big hole. So a regular file always has one.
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

static int take_refusal(fuse_req_t request, fuse_ino_t number)
{
    struct served *served = fuse_req_userdata(request);
    return refusals_take(&served->refusals, number);
}

static struct fuse_entry_param entry_of(fuse_req_t request, const struct inode *inode)
{
    take_refusal(request, inode->number);
    return (struct fuse_entry_param){.ino = inode->number,
                                     .generation = inode->generation,
                                     .attr = stat_of(inode),
                                     .attr_timeout = CACHE_SECONDS,
                                     .entry_timeout = CACHE_SECONDS};
}

static void reply_entry(fuse_req_t request, int error, const struct inode *inode)
{
    struct files *files = files_of(request);
    if (error) {
        fuse_reply_err(request, -error);
        return;
    }
    const struct fuse_entry_param entry = entry_of(request, inode);
    /* The kernel will never forget an inode that it was not told of. */
    if (fuse_reply_entry(request, &entry))
        files_forget(files, inode->number, 1);
}

static void reply_attributes(fuse_req_t request, int error, const struct inode *inode)
{
    if (error) {
        fuse_reply_err(request, -error);
        return;
    }
    const struct stat status = stat_of(inode);
    fuse_reply_attr(request, &status, CACHE_SECONDS);
}

static void on_init(void *context, struct fuse_conn_info *connection)
{
    (void)context;
    connection->want |= connection->capable & (FUSE_CAP_WRITEBACK_CACHE | FUSE_CAP_CACHE_SYMLINKS |
                                               FUSE_CAP_EXPORT_SUPPORT | FUSE_CAP_READDIRPLUS |
                                               FUSE_CAP_POSIX_ACL | FUSE_CAP_DONT_MASK);
    /* There is no OPEN to carry O_TRUNC, so the kernel must truncate by itself. */
    connection->want &= ~(unsigned)(FUSE_CAP_ATOMIC_O_TRUNC | FUSE_CAP_HANDLE_KILLPRIV |
                                    FUSE_CAP_AUTO_INVAL_DATA | FUSE_CAP_SPLICE_READ);
    connection->max_write = REQUEST_MAX;
    connection->max_background = RECEIPTS_MOST;
    connection->time_gran = 1;
}

/* ---- Inodes ---- */

static void on_lookup(fuse_req_t request, fuse_ino_t parent, const char *name)
{
    struct inode inode;
    const int error = files_lookup(files_of(request), parent, name, &inode);
    if (error == -ENOENT)
        fuse_reply_entry(request, &(struct fuse_entry_param){.entry_timeout = CACHE_SECONDS});
    else
        reply_entry(request, error, &inode);
}

static void on_forget(fuse_req_t request, fuse_ino_t number, uint64_t count)
{
    files_forget(files_of(request), number, count);
    fuse_reply_none(request);
}

static void on_getattr(fuse_req_t request, fuse_ino_t number, struct fuse_file_info *file)
{
    /* stat(2) and open(2) name no open file, so they never fail for another's write. */
    const int refusal = take_refusal(request, number);
    struct inode inode;
    const int error = file && refusal ? refusal : files_get(files_of(request), number, &inode);
    reply_attributes(request, error, &inode);
}

static void on_setattr(fuse_req_t request, fuse_ino_t number, struct stat *wanted, int asked,
                       struct fuse_file_info *file)
{
    static const struct {
        int theirs;
        unsigned ours;
    } flags[] = {
        {FUSE_SET_ATTR_MODE, SET_MODE},
        {FUSE_SET_ATTR_UID, SET_UID},
        {FUSE_SET_ATTR_GID, SET_GID},
        {FUSE_SET_ATTR_SIZE, SET_SIZE},
        {FUSE_SET_ATTR_ATIME | FUSE_SET_ATTR_ATIME_NOW, SET_ATIME},
        {FUSE_SET_ATTR_MTIME | FUSE_SET_ATTR_MTIME_NOW, SET_MTIME},
        {FUSE_SET_ATTR_CTIME, SET_CTIME},
    };
    (void)file;
    unsigned fields = 0;
    for (size_t i = 0; i < COUNT(flags); i++)
        fields |= asked & flags[i].theirs ? flags[i].ours : 0;
    const int lost = privileges_lost_by_setattr(request, number, fields);
    if (lost < 0) {
        fuse_reply_err(request, -lost);
        return;
    }
    fields |= (unsigned)lost;
    struct inode inode = {
        .mode = wanted->st_mode,
        .uid = wanted->st_uid,
        .gid = wanted->st_gid,
        .size = (uint64_t)wanted->st_size,
        .atime = asked & FUSE_SET_ATTR_ATIME_NOW ? clock_wall() : wanted->st_atim,
        .mtime = asked & FUSE_SET_ATTR_MTIME_NOW ? clock_wall() : wanted->st_mtim,
        .ctime = wanted->st_ctim,
    };
    reply_attributes(request, files_set(files_of(request), number, fields, &inode), &inode);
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

/* There is no CREATE either, so regular files are made here too. */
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

static void on_link(fuse_req_t request, fuse_ino_t number, fuse_ino_t parent, const char *name)
{
    struct inode inode;
    reply_entry(request, files_link(files_of(request), number, parent, name, &inode), &inode);
}

static void on_unlink(fuse_req_t request, fuse_ino_t parent, const char *name)
{
    fuse_reply_err(request, -files_remove(files_of(request), parent, name, false));
}

static void on_rmdir(fuse_req_t request, fuse_ino_t parent, const char *name)
{
    fuse_reply_err(request, -files_remove(files_of(request), parent, name, true));
}

/* The kernel's copy of a moved directory's listing would go on naming the old parent as "..". */
static void drop_listing(const struct served *served, fuse_ino_t parent, const char *name)
{
    struct inode inode;
    if (files_lookup(served->files, parent, name, &inode))
        return;
    if (S_ISDIR(inode.mode))
        fuse_lowlevel_notify_inval_inode(served->session, inode.number, 0, 0);
    files_forget(served->files, inode.number, 1);
}

static void on_rename(fuse_req_t request, fuse_ino_t parent, const char *name,
                      fuse_ino_t new_parent, const char *new_name, unsigned flags)
{
    const struct served *served = fuse_req_userdata(request);
    const int error = files_rename(served->files, parent, name, new_parent, new_name, flags);
    if (!error && parent != new_parent) {
        drop_listing(served, new_parent, new_name);
        drop_listing(served, parent, name);
    }
    fuse_reply_err(request, -error);
}

/* ---- Directories ---- */

struct page {
    fuse_req_t request;
    bool plus;
    size_t used, size;
    char bytes[];
};

static bool add_to_page(void *context, const char *name, const struct inode *inode, uint64_t cookie)
{
    struct page *page = context;
    const struct fuse_entry_param entry = entry_of(page->request, inode);
    char *at = page->bytes + page->used;
    const size_t room = page->size - page->used;
    const size_t size =
        page->plus ? fuse_add_direntry_plus(page->request, at, room, name, &entry, (off_t)cookie)
                   : fuse_add_direntry(page->request, at, room, name, &entry.attr, (off_t)cookie);
    page->used += size <= room ? size : 0;
    return size <= room;
}

static void list(fuse_req_t request, fuse_ino_t number, size_t size, off_t cookie, bool plus)
{
    struct page *page = malloc(sizeof *page + size);
    if (page)
        *page = (struct page){.request = request, .plus = plus, .size = size};
    const int error =
        page ? files_list(files_of(request), number, (uint64_t)cookie, plus, add_to_page, page)
             : -ENOMEM;
    if (error)
        fuse_reply_err(request, -error);
    else
        fuse_reply_buf(request, page->bytes, page->used);
    free(page);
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

/* Open files need no state here. This answer makes the kernel stop asking. */
static void on_open(fuse_req_t request, fuse_ino_t number, struct fuse_file_info *file)
{
    (void)number, (void)file;
    fuse_reply_err(request, ENOSYS);
}

static void on_fsync(fuse_req_t request, fuse_ino_t number, int data_only,
                     struct fuse_file_info *file)
{
    (void)number, (void)data_only, (void)file;
    fuse_reply_err(request, -files_commit(files_of(request)));
}

static void on_statfs(fuse_req_t request, fuse_ino_t number)
{
    enum {
        BYTES_PER_INODE = 256
    };
    (void)number;
    const struct served *served = fuse_req_userdata(request);
    struct pool_usage usage = pool_usage(served->pool);
    const uint64_t reserved = min_u64(usage.available, files_reserved(served->files));
    usage.used += reserved;
    usage.available -= reserved;
    const struct statvfs status = {
        .f_bsize = SECTOR,
        .f_frsize = SECTOR,
        .f_blocks = div_up(usage.used, SECTOR) + usage.available / SECTOR,
        .f_bfree = usage.available / SECTOR,
        .f_bavail = usage.available / SECTOR,
        .f_files = usage.inodes + usage.available / BYTES_PER_INODE,
        .f_ffree = usage.available / BYTES_PER_INODE,
        .f_namemax = NAME_MAX,
    };
    fuse_reply_statfs(request, &status);
}

const struct fuse_lowlevel_ops request_handlers = {
    .init = on_init,
    .lookup = on_lookup,
    .forget = on_forget,
    .getattr = on_getattr,
    .setattr = on_setattr,
    .readlink = on_readlink,
    .mknod = on_mknod,
    .mkdir = on_mkdir,
    .unlink = on_unlink,
    .rmdir = on_rmdir,
    .symlink = on_symlink,
    .rename = on_rename,
    .link = on_link,
    .open = on_open,
    .read = request_read,
    .write = request_write,
    .fsync = on_fsync,
    .opendir = on_open,
    .readdir = on_readdir,
    .readdirplus = on_readdirplus,
    .fsyncdir = on_fsync,
    .statfs = on_statfs,
    .setxattr = request_setxattr,
    .getxattr = request_getxattr,
    .listxattr = request_listxattr,
    .removexattr = request_removexattr,
    .fallocate = request_fallocate,
    .copy_file_range = request_copy,
    .lseek = request_lseek,
};

void requests_begin(struct served *served)
{
    served->seeks = SEEKS_INITIALIZER;
}

void requests_end(struct served *served)
{
    seeks_close(&served->seeks);
}

void requests_drop_caches(const struct served *served)
{
    uint64_t *numbers = NULL;
    size_t count = 0;
    files_held(served->files, &numbers, &count);
    for (size_t i = 0; i < count; i++)
        fuse_lowlevel_notify_inval_inode(served->session, numbers[i], 0, 0);
    free(numbers);
}
