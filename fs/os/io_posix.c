/* The I/O table of io.h, on real system calls. */
#include "fs/base/bytes.h"
#include "fs/os/io.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/file.h>
#include <sys/random.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <unistd.h>

#include "fs/base/path.h"
#include "fs/os/drive.h"

static int checked(int result)
{
    return result < 0 ? -errno : result;
}

/* What root creates in a user's pool, as during a rebuild, must belong to that user. */
static void give_to_owner(int dir, const char *path)
{
    struct stat parent;
    if (dir != AT_FDCWD && geteuid() == 0 && fstat(dir, &parent) == 0 && parent.st_uid != 0)
        (void)!fchownat(dir, path, parent.st_uid, parent.st_gid, AT_SYMLINK_NOFOLLOW);
}

static int posix_open(const struct io *io, int dir, const char *path, int flags)
{
    (void)io;
    /* A link or a pipe planted on a disk must neither lead outside it nor block. */
    if (dir != AT_FDCWD)
        flags |= O_NOFOLLOW;
    flags |= O_CLOEXEC | O_NOCTTY | O_NONBLOCK;
    int fd = checked(openat(dir, path, flags | O_NOATIME, 0600));
    if (fd == -EPERM)
        fd = checked(openat(dir, path, flags, 0600));
    if (fd >= 0 && (flags & O_EXCL))
        give_to_owner(dir, path);
    return fd;
}

static void posix_close(const struct io *io, int fd)
{
    (void)io;
    close(fd);
}

/* Puts an O_PATH descriptor in its place, on which reads, writes and lookups all fail. */
static void posix_revoke(const struct io *io, int fd)
{
    (void)io;
    const int nothing = open("/dev/null", O_PATH | O_CLOEXEC);
    if (nothing < 0)
        return;
    dup3(nothing, fd, O_CLOEXEC);
    close(nothing);
}

static ssize_t posix_read(const struct io *io, int fd, void *buffer, size_t size, uint64_t offset)
{
    (void)io;
    size_t done = 0;
    while (done < size) {
        const ssize_t got = pread(fd, (char *)buffer + done, size - done, (off_t)(offset + done));
        if (got == 0)
            break;
        if (got > 0)
            done += (size_t)got;
        else if (errno != EINTR)
            return -errno;
    }
    return (ssize_t)done;
}

static bool posix_read_cached(const struct io *io, int fd, void *buffer, size_t size,
                              uint64_t offset)
{
    (void)io;
    const struct iovec vector = {buffer, size};
    return preadv2(fd, &vector, 1, (off_t)offset, RWF_NOWAIT) == (ssize_t)size;
}

/*
 * Each call becomes one request, but the kernel cuts it to what the device takes at once, which may
 * be little. So a long call is followed by short ones, which find their pages already on the way.
 */
static void posix_prefetch(const struct io *io, int fd, uint64_t offset, uint64_t size)
{
    enum {
        SHORT = 124 << 10, /* at most 128 KiB when rounded out to pages */
        LONG = 8 * SHORT
    };
    (void)io;
    for (uint64_t done = 0; done < size; done += SHORT) {
        const uint64_t length = min_u64(done % LONG ? SHORT : LONG, size - done);
        posix_fadvise(fd, (off_t)(offset + done), (off_t)length, POSIX_FADV_WILLNEED);
    }
}

/* A size of 0 is the rest of the file. */
static int start_writeback(int fd, uint64_t offset, uint64_t size)
{
    if (!sync_file_range(fd, (off_t)offset, (off_t)size, SYNC_FILE_RANGE_WRITE))
        return 0;
    /* Any other error means that the call is not supported here. */
    return errno == EIO || errno == ENOSPC || errno == EDQUOT || errno == EROFS ? -errno : 0;
}

static int posix_write_back(const struct io *io, int fd)
{
    (void)io;
    return start_writeback(fd, 0, 0);
}

/*
 * Has the drive write each whole chunk at once, so that it does not stand idle until the sync.
 * Where several files grow together, a chunk is also what lies in one place on the drive.
 */
static int write_back_chunks(int fd, uint64_t offset, size_t size)
{
    enum {
        CHUNK = 4 << 20
    };
    const uint64_t from = offset / CHUNK * CHUNK, to = (offset + size) / CHUNK * CHUNK;
    return from == to ? 0 : start_writeback(fd, from, to - from);
}

static int posix_write(const struct io *io, int fd, const void *buffer, size_t size,
                       uint64_t offset)
{
    (void)io;
    for (size_t done = 0; done < size;) {
        const ssize_t put =
            pwrite(fd, (const char *)buffer + done, size - done, (off_t)(offset + done));
        if (put == 0)
            return -EIO;
        if (put > 0)
            done += (size_t)put;
        else if (errno != EINTR)
            return -errno;
    }
    return write_back_chunks(fd, offset, size);
}

/*
 * If ext4 aborts its journal while a sync is under way, the sync can take the dropped transaction
 * for a committed one, and succeed. From before that moment even an empty write fails.
 */
static int sync_file(int fd)
{
    if (fdatasync(fd))
        return -errno;
    return pwrite(fd, "", 0, 0) < 0 && (errno == EIO || errno == EROFS) ? -errno : 0;
}

static int posix_sync(const struct io *io, int fd)
{
    (void)io;
    struct stat status;
    if (fstat(fd, &status))
        return -errno;
    if (!S_ISDIR(status.st_mode))
        return sync_file(fd);
    /* Network filesystems whose directories change synchronously have no call for this. */
    const int error = checked(fsync(fd));
    return error == -EINVAL ? 0 : error;
}

static int posix_truncate(const struct io *io, int fd, uint64_t size)
{
    (void)io;
    return checked(ftruncate(fd, (off_t)size));
}

static int posix_punch(const struct io *io, int fd, uint64_t offset, uint64_t size)
{
    (void)io;
    const int mode = FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE;
    return checked(fallocate(fd, mode, (off_t)offset, (off_t)size));
}

static int posix_evict(const struct io *io, int fd)
{
    (void)io;
    return -posix_fadvise(fd, 0, 0, POSIX_FADV_DONTNEED);
}

static int posix_stat(const struct io *io, int dir, const char *path, struct io_stat *out)
{
    (void)io;
    struct stat status;
    if (fstatat(dir, path, &status, AT_EMPTY_PATH))
        return -errno;
    *out = (struct io_stat){
        .device = status.st_dev,
        .inode = status.st_ino,
        .size = (uint64_t)status.st_size,
        .changed_ns = status.st_ctim.tv_sec * INT64_C(1000000000) + status.st_ctim.tv_nsec,
        .links = (uint32_t)status.st_nlink,
        .owner = status.st_uid,
        .directory = S_ISDIR(status.st_mode),
    };
    return 0;
}

static bool posix_may_write(const struct io *io, const char *directory)
{
    (void)io;
    return faccessat(AT_FDCWD, directory, W_OK | X_OK, AT_EACCESS) == 0;
}

static int posix_space(const struct io *io, int fd, struct io_space *space)
{
    (void)io;
    return drive_measure(fd, space);
}

static void posix_identify(const struct io *io, int fd, struct io_space *space)
{
    (void)io;
    drive_identify(fd, space);
}

static int posix_mkdir(const struct io *io, int dir, const char *path)
{
    (void)io;
    if (mkdirat(dir, path, 0700))
        return -errno;
    give_to_owner(dir, path);
    return 0;
}

static void posix_seclude(const struct io *io, int fd)
{
    (void)io;
    struct stat status;
    if (fstat(fd, &status) == 0 && status.st_mode & 0077)
        fchmod(fd, status.st_mode & 07700);
}

static int posix_rename(const struct io *io, int dir, const char *from, const char *to)
{
    (void)io;
    return checked(renameat(dir, from, dir, to));
}

static int posix_unlink(const struct io *io, int dir, const char *name)
{
    (void)io;
    return checked(unlinkat(dir, name, 0));
}

static ssize_t posix_list(const struct io *io, int fd, char *names, size_t size)
{
    (void)io;
    _Alignas(struct dirent64) char records[16384];
    size_t used = 0;
    while (!used) {
        /* A record is longer than its name, so the names always fit. */
        const ssize_t got = getdents64(fd, records, size < sizeof records ? size : sizeof records);
        if (got <= 0)
            return got < 0 && errno != ENOENT ? -errno : 0;
        for (ssize_t at = 0; at < got;) {
            const struct dirent64 *record = (const struct dirent64 *)(records + at);
            if (strcmp(record->d_name, ".") != 0 && strcmp(record->d_name, "..") != 0)
                used = (size_t)(stpcpy(names + used, record->d_name) - names) + 1;
            at += record->d_reclen;
        }
    }
    return (ssize_t)used;
}

static int posix_lock(const struct io *io, int fd)
{
    (void)io;
    const int error = checked(flock(fd, LOCK_EX | LOCK_NB));
    return error == -EWOULDBLOCK ? -EBUSY : error;
}

/* Names the mount that a path is on. The mount id also tells bind mounts of one device apart. */
static int mount_identity(const char *path, uint64_t *identity)
{
    struct statx status;
    if (statx(AT_FDCWD, path, AT_STATX_DONT_SYNC, STATX_MNT_ID, &status))
        return -errno;
    *identity = status.stx_mask & STATX_MNT_ID
                    ? status.stx_mnt_id
                    : (uint64_t)status.stx_dev_major << 32 | status.stx_dev_minor;
    return 0;
}

static int posix_locate(const struct io *io, const char *path, char real[PATH_MAX],
                        char mount[PATH_MAX])
{
    (void)io;
    int error = path_resolve(path, real);
    if (error)
        return error;
    uint64_t own = 0, above = 0;
    path_copy(mount, real);
    while ((error = mount_identity(mount, &own)) == -ENOENT && path_up(mount))
        continue;
    char parent[PATH_MAX];
    path_copy(parent, mount);
    while (!error && path_up(parent) && mount_identity(parent, &above) == 0 && above == own)
        path_copy(mount, parent);
    return error;
}

static int posix_random(const struct io *io, void *buffer, size_t size)
{
    (void)io;
    return checked(getentropy(buffer, size));
}

const struct io io_posix = {
    .open = posix_open,
    .close = posix_close,
    .revoke = posix_revoke,
    .read = posix_read,
    .read_cached = posix_read_cached,
    .prefetch = posix_prefetch,
    .write = posix_write,
    .write_back = posix_write_back,
    .sync = posix_sync,
    .truncate = posix_truncate,
    .punch = posix_punch,
    .evict = posix_evict,
    .stat = posix_stat,
    .may_write = posix_may_write,
    .space = posix_space,
    .identify = posix_identify,
    .mkdir = posix_mkdir,
    .seclude = posix_seclude,
    .rename = posix_rename,
    .unlink = posix_unlink,
    .list = posix_list,
    .lock = posix_lock,
    .locate = posix_locate,
    .random = posix_random,
};
