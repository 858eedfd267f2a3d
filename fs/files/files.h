/*
 * The filesystem's POSIX meaning, by inode number. Permissions are the kernel's to check.
 *
 * Every call may be made from any thread, is atomic against a crash, and returns a negative errno
 * on failure. A call that finds or makes a name also holds its inode: a held inode outlives its
 * last name, until files_forget has been called as many times.
 */
#ifndef XORFS_FILES_FILES_H
#define XORFS_FILES_FILES_H

#include "fs/catalog/inodes.h"
#include "fs/store/store.h"

struct files;

/* Starts read-only. */
int files_open(struct disks *set, struct catalog *catalog, struct store *store, struct files **out);
void files_close(struct files *files);

/* Needs the commit and catalog locks. Forgets what it knew of a catalog that has been replaced. */
void files_reload(struct files *files);

/* ---- Inodes ---- */

int files_get(struct files *files, uint64_t number, struct inode *inode);
void files_forget(struct files *files, uint64_t number, uint64_t count);

/* Lists the held inodes, for the caller to free. */
int files_held(struct files *files, uint64_t **numbers, size_t *count);

enum {
    SET_MODE = 1 << 0,
    SET_UID = 1 << 1,
    SET_GID = 1 << 2,
    SET_SIZE = 1 << 3,
    SET_ATIME = 1 << 4,
    SET_MTIME = 1 << 5,
    SET_CTIME = 1 << 6,
    SET_NO_SETUID = 1 << 7, /* these two clear that bit of the mode */
    SET_NO_SETGID = 1 << 8,
};

/* Sets the chosen `fields` from *inode, and then fills *inode with all attributes. */
int files_set(struct files *files, uint64_t number, unsigned fields, struct inode *inode);

/* Raises the size of a regular file to at least `size`. The times stay. */
int files_extend(struct files *files, uint64_t number, uint64_t size);
int files_readlink(struct files *files, uint64_t number, char target[PATH_MAX]);

/*
 * Deletes the inodes that have no name and are not held, as a crash leaves them. They stay if a
 * page is lost, and in a large catalog until files_check_pages has read it.
 */
int files_reap_orphans(struct files *files);
bool files_have_orphans(struct files *files);

/* ---- Extended attributes ---- */

/*
 * They live in the namespaces user, trusted and security, or are one of the two POSIX ACLs. An
 * access ACL and the mode follow each other. -ENODATA means no such attribute.
 */

/* Returns the value's size. -ERANGE if it exceeds `capacity`, unless that is 0. */
int files_xattr_get(struct files *files, uint64_t number, const char *name, void *out,
                    size_t capacity);

/* Returns the size of the names, each ended by a zero. Those in "trusted." come only on request. */
int files_xattr_list(struct files *files, uint64_t number, bool trusted, char out[XATTR_LIST_MAX]);

enum {
    PUT_CREATE = 1 << 0,      /* it must not exist */
    PUT_REPLACE = 1 << 1,     /* it must exist */
    PUT_DROP_SETGID = 1 << 2, /* an access ACL comes from someone outside the file's group */
};

int files_xattr_put(struct files *files, uint64_t number, const char *name, const void *value,
                    size_t size, unsigned flags);
int files_xattr_remove(struct files *files, uint64_t number, const char *name);

/* ---- Names ---- */

/* Also takes "." and "..". */
int files_lookup(struct files *files, uint64_t parent, const char *name, struct inode *inode);

/* Takes mode, uid, gid and device from *inode. `target` is a symbolic link's, else NULL. */
int files_make(struct files *files, uint64_t parent, const char *name, const char *target,
               struct inode *inode);

/* The same under a umask. In both, the parent's default ACL takes the umask's place. */
int files_make_masked(struct files *files, uint64_t parent, const char *name, const char *target,
                      uint32_t mask, struct inode *inode);
int files_link(struct files *files, uint64_t number, uint64_t parent, const char *name,
               struct inode *inode);
int files_remove(struct files *files, uint64_t parent, const char *name, bool directory);

/* `flags` are renameat2(2)'s. */
int files_rename(struct files *files, uint64_t parent, const char *name, uint64_t new_parent,
                 const char *new_name, unsigned flags);

/* The same, and leaves a whiteout of that owner under the old name, as RENAME_WHITEOUT does. */
int files_rename_whiteout(struct files *files, uint64_t parent, const char *name,
                          uint64_t new_parent, const char *new_name, unsigned flags, uint32_t uid,
                          uint32_t gid);

/* For O_TMPFILE: a regular file that is held but has no name, and a link that may be its first. */
int files_make_unnamed(struct files *files, uint64_t parent, uint32_t mask, struct inode *inode);
int files_link_unnamed(struct files *files, uint64_t number, uint64_t parent, const char *name,
                       struct inode *inode);

/* Steps to the next name of an inode, from an entry of all zeros. -ENOENT after the last. */
int files_next_name(struct files *files, uint64_t number, struct entry *entry);

/* Returns false if it has no space for this entry. It must not call into the filesystem. */
typedef bool files_visitor(void *context, const char *name, const struct inode *inode,
                           uint64_t cookie);

/*
 * Lists a directory from after a cookie, 0 at first, starting with "." and "..". An entry keeps its
 * cookie while it stays in the directory. With `hold`, each accepted entry but the dots is held.
 */
int files_list(struct files *files, uint64_t number, uint64_t cookie, bool hold,
               files_visitor *visit, void *context);

/* Calls `visit` with each path of an inode, from the root. Returns how many it has. */
int files_paths(struct files *files, uint64_t number, int (*visit)(void *context, const char *path),
                void *context);

/* ---- Data ---- */

/* Short only at the end of the file. */
ssize_t files_read(struct files *files, uint64_t number, void *out, size_t size, uint64_t offset);

/*
 * Short only when the rest would fail. Without `touch` the times stay, as they must when the kernel
 * writes back pages that it has already accounted for.
 */
ssize_t files_write(struct files *files, uint64_t number, const void *data, size_t size,
                    uint64_t offset, bool touch);

/* Where the next data or hole starts, to the byte, as lseek(2) has it. -ENXIO if there is none. */
int64_t files_seek(struct files *files, uint64_t number, uint64_t offset, bool hole);

enum {
    RANGE_CLEAR = 1 << 0,   /* make it a hole */
    RANGE_RESERVE = 1 << 1, /* reserve space to fill its holes once, or give -ENOSPC */
    RANGE_EXTEND = 1 << 2,  /* make the file reach its end */
};

int files_allocate(struct files *files, uint64_t number, unsigned mode, uint64_t offset,
                   uint64_t size);

/* The space that is reserved, and that other writes therefore cannot have. */
uint64_t files_reserved(struct files *files);

/*
 * Copies by sharing extents; holes stay holes. Returns the bytes done, which are fewer at the end
 * of the source and for a range of thousands of extents. -EINVAL if the two ranges overlap.
 */
int64_t files_copy(struct files *files, uint64_t source, uint64_t from, uint64_t target,
                   uint64_t to, uint64_t size);

/* Is told of users' reads and writes. Both run under the catalog lock, and must be quick. */
struct files_observer {
    void (*read)(void *context, const struct inode *inode, uint64_t offset, uint64_t end);
    /* The inode already counts the extent, of which `replaced` bytes took the place of others. */
    void (*wrote)(void *context, const struct inode *inode, const struct extent *extent,
                  uint64_t replaced);
    void *context;
};

/* There is one observer at most. NULL removes it. */
void files_observe(struct files *files, const struct files_observer *observer);

/* ---- Commits ---- */

/* Makes every change so far durable. After a failure they are all kept, for the next attempt. */
int files_commit(struct files *files);

/* The same for fsync(2). Also gives -EIO while the file lacks data that was lost uncommitted. */
int files_sync(struct files *files, uint64_t number);

/* files_commit for a caller that holds the commit lock. */
int files_commit_locked(struct files *files);

/* The clock_ms() at which a commit is due, or UINT64_MAX. */
uint64_t files_commit_due(struct files *files);

/* `wake` is called, from any thread, when that time comes nearer. Set it before any change. */
void files_on_due(struct files *files, void (*wake)(void *context), void *context);

struct files_policy {
    bool writable;   /* changes are accepted */
    unsigned quorum; /* catalog copies that make a commit durable; 0 allows no commit */
    bool force; /* commit data that is short of parity, though too few disks are left to move it */
};

void files_set_policy(struct files *files, const struct files_policy *policy);

/* Whether the policy accepts changes now. Takes no lock. */
bool files_are_writable(const struct files *files);

/* Whether a catalog page is known to be lost. Changes then give -EROFS. */
bool files_lack_pages(struct files *files);

/*
 * Reads the whole catalog, once for each open. -EIO if a page is lost. Call it before a background
 * change, which could otherwise meet that page and fail the catalog at every mount. `cancel` may be
 * NULL.
 */
int files_check_pages(struct files *files, const atomic_bool *cancel);

/* Why the last commit failed, or 0. */
int files_commit_error(const struct files *files);

/* Whether that is because uncommitted data has lost more shards than it has parity. */
bool files_are_uncommittable(const struct files *files);

/*
 * With the commit lock. Copies what extents refer to in a segment, from position `from` on, to new
 * segments, and points them there. Shared extents stay shared. Goes on past what cannot be read,
 * and then gives -ENODATA.
 */
int files_move(struct files *files, uint64_t segment, uint64_t from);

#endif
