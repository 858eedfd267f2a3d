/*
 * The one table through which all disk I/O goes, so that tests can fail, stall, tear and forget it.
 * Each call returns a negative errno on failure. `dir` is an open directory or AT_FDCWD.
 */
#ifndef XORFS_OS_IO_H
#define XORFS_OS_IO_H

#include <limits.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/types.h>

struct io_stat {
    uint64_t device, inode, size;
    int64_t changed_ns; /* the time of day of its last change */
    uint32_t links, owner;
    bool directory;
};

struct io_space {
    uint64_t total, free; /* nothing is free where no file can be made */
    bool in_memory;       /* no call on this filesystem ever waits for a device */
    bool copies_on_write; /* overwriting takes new space */

    /* What io.identify adds. Each is 0 or false where it is not known. */
    uint64_t drive;   /* names the filesystem with all its subvolumes, over reboots too */
    uint64_t salt;    /* tells apart directories with one inode number, by subvolume and birth */
    uint64_t shared;  /* names it if it has several device numbers that share its space */
    bool local;       /* only this kernel can have it mounted, so flock excludes everyone */
    bool keeps_cache; /* it is on a device, and what was read stays cached across an open */
    bool read_only;
    bool bound; /* the mount shows one folder of the filesystem, as a bind mount does */
};

struct io {
    /* Returns a descriptor. `flags` are open(2)'s. New files and directories are private. */
    int (*open)(const struct io *io, int dir, const char *path, int flags);
    void (*close)(const struct io *io, int fd);
    /* Releases the file, but keeps the descriptor number taken until it is closed. May be NULL. */
    void (*revoke)(const struct io *io, int fd);
    /* Short only at the end of the file. */
    ssize_t (*read)(const struct io *io, int fd, void *buffer, size_t size, uint64_t offset);
    /* Reads all of it without waiting for the device, or returns false. May be NULL. */
    bool (*read_cached)(const struct io *io, int fd, void *buffer, size_t size, uint64_t offset);
    /* Starts reading a range into the page cache, and does not wait for it. May be NULL. */
    void (*prefetch)(const struct io *io, int fd, uint64_t offset, uint64_t size);
    int (*write)(const struct io *io, int fd, const void *buffer, size_t size, uint64_t offset);
    /* Has the drive start on all that was written, and does not wait for it. May be NULL. */
    int (*write_back)(const struct io *io, int fd);
    /* Makes a file's bytes and size, or a directory's entries, durable. */
    int (*sync)(const struct io *io, int fd);
    int (*truncate)(const struct io *io, int fd, uint64_t size);
    /* -EOPNOTSUPP where the filesystem cannot. */
    int (*punch)(const struct io *io, int fd, uint64_t offset, uint64_t size);
    /* Drops the file's cached pages, so that the next read tests the device. */
    int (*evict)(const struct io *io, int fd);
    /* An empty path means `dir` itself, which may then be any descriptor. */
    int (*stat)(const struct io *io, int dir, const char *path, struct io_stat *stat);
    bool (*may_write)(const struct io *io, const char *directory);
    int (*space)(const struct io *io, int fd, struct io_space *space);
    /* Adds which filesystem it is to a result of `space`. Costs more. May be NULL. */
    void (*identify)(const struct io *io, int fd, struct io_space *space);
    int (*mkdir)(const struct io *io, int dir, const char *path);
    /* Closes a directory to all but its owner, where that is possible. May be NULL. */
    void (*seclude)(const struct io *io, int fd);
    int (*rename)(const struct io *io, int dir, const char *from, const char *to);
    int (*unlink)(const struct io *io, int dir, const char *name);
    /*
     * Fills the buffer, of at least 4 KiB, with the directory's next names, each ending in a zero
     * byte, without `.` and `..`. Returns the bytes used, and 0 at the end.
     */
    ssize_t (*list)(const struct io *io, int fd, char *names, size_t size);
    /* Locks a directory until it is closed. -EBUSY if it is taken. */
    int (*lock)(const struct io *io, int fd);
    /* The path without symbolic links, and the mount point it lies on. It need not exist. */
    int (*locate)(const struct io *io, const char *path, char real[PATH_MAX], char mount[PATH_MAX]);
    int (*random)(const struct io *io, void *buffer, size_t size);
};

extern const struct io io_posix;

#endif
