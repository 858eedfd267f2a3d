/* What the files of fs/files/ share: the filesystem's state, and the lock that guards each part. */
#ifndef XORFS_FILES_INTERNAL_H
#define XORFS_FILES_INTERNAL_H

#include "fs/base/bytes.h"
#include "fs/base/map.h"
#include "fs/catalog/extent_writer.h"
#include "fs/files/files.h"
#include "fs/readahead/readahead.h"
#include "fs/store/quarantine.h"

enum {
    REWRITTEN_BITS = 1 << 15
};

/* A range that a move has copied. Its extents point at the old bytes until the copy is durable. */
struct relocation {
    struct extent old;
    uint64_t floor;             /* no extent that starts before this position reaches into it */
    uint64_t segment, position; /* of the copy */
};

/* See discard.c. Inode numbers only rise, so one bound says which files a commit holds. */
struct discards {
    uint64_t lowest, lowest_sealed;   /* inode that lost bytes since the last seal, and before it */
    uint64_t sealed_ids;              /* the first inode number that no seal has seen */
    atomic_uint_fast64_t durable_ids; /* the first that no disk may hold */
    uint64_t pinned_until;            /* clock_ms() until which the store's cache stays pinned */
    uint64_t losses;                  /* how often data was given up */
    bool data_lost; /* some was, and the commit that records it is not durable yet */
};

struct files {
    struct disks *set;
    struct catalog *catalog;
    struct store *store;
    struct readahead *readahead;
    struct commit_group *group;
    void (*wake)(void *context);
    void *wake_context;

    atomic_bool writable, force;
    atomic_uint quorum;
    atomic_int commit_error;
    atomic_bool uncommittable, any_lost;
    atomic_bool sealed; /* a commit was sealed, and is not durable yet */
    atomic_uint_fast64_t first_change, last_change, attempted_at;
    atomic_size_t dirty_pages;        /* of the catalog, as of the last change */
    atomic_bool short_of_space;       /* too few disks had space for it to grow then */
    atomic_uint_fast64_t quorum_seen; /* the disks' generation, plus 1, when enough were writable */

    atomic_bool pages_lost; /* as pages_refresh last found */
    atomic_bool
        pages_unverified;   /* some were lost before the open, and not all have been read since */
    atomic_uint pages_read; /* how many from the start were readable, or UINT32_MAX for all */
    atomic_uint_fast64_t pages_retry_at, pages_generation;

    /* Under the commit lock. No commit is sealed while there is a relocation. */
    struct relocation *relocations;
    size_t relocation_count, relocation_capacity;
    int copy_error;        /* why a copy was last given up */
    bool replacing_sealed; /* `replacing`, for the commit that is not durable yet */
    bool lacked_quorum;    /* the last commit failed at the logs, and may be on some */

    /* Under the catalog's lock. */
    struct files_observer observer;
    struct discards discards;
    struct map held;        /* by inode, how often it is held */
    struct map lost;        /* by segment, the position from which its data was lost */
    struct map lost_inodes; /* those that may have extents there */
    uint64_t data_end[16];  /* where the data of those in `writing` ended after the last seal */
    uint64_t space_moment;  /* when the catalog last had space to grow */
    unsigned space_uses;    /* how many more changes may rely on that */
    bool replacing;         /* a rename or a copy has replaced data since the last seal */
    bool reserved_known;
    uint64_t writing[16]; /* inodes that are known to be regular files, by number */
    atomic_uint_fast64_t
        reserved; /* by all inodes, once that is known; the extent writer lowers it */
    /*
     * A filter of the inodes whose data changed since the last seal. If the catalog fails, it has
     * their older extents, and reading those would give bytes that the caller never wrote.
     */
    _Atomic uint64_t rewritten[REWRITTEN_BITS / 64];
};

/*
 * Takes the catalog lock, and returns 0 if a change is accepted. One that `grows` needs space. One
 * that does not must work on a full pool. It may have to wait for a commit, so the caller holds no
 * lock from the commit lock on.
 */
int change_begin(struct files *files, bool grows);

/* The same for a write, with extent_writer_lock. End it with a result of 0. */
int change_begin_writing(struct files *files);

/* Schedules a commit, and unlocks. Call it even if beginning failed. Returns `result`. */
int change_end(struct files *files, int result);

/* The state of those who wait in fsync. Release it with free. */
struct commit_group *commit_group_new(void);

/* Both need the commit lock. The first grows the array for one more relocation. */
int relocations_reserve(struct files *files);

/* Syncs the copies, and points the extents at those that are durable. Forgets the others. */
int relocations_apply(struct files *files);

/*
 * Call one of these, with no lock, before a change that may discard a file's bytes from `offset`
 * on, or a name. They may wait for a commit. -EIO if that has just lost data.
 */
int discard_prepare(struct files *files, uint64_t number, uint64_t offset);
int discard_prepare_unlink(struct files *files, uint64_t parent, const char *name);
int discard_wait(struct files *files, uint64_t number);

/* With no lock. -EIO if some of the file's data was lost before a commit had it. */
int lost_check(struct files *files, uint64_t number);

/* The same for a write that adds to the file. An overwrite passes, as it may replace the loss. */
int lost_check_write(struct files *files, uint64_t number, uint64_t offset, size_t size);

/* Like discard_prepare_unlink, and also refuses to put such a file in another's place. */
int lost_prepare_rename(struct files *files, uint64_t parent, const char *name, uint64_t new_parent,
                        const char *new_name);

/* With no lock. Brings `pages_lost` up to date, and warns when it becomes true. */
void pages_refresh(struct files *files);

/* Whether files_check_pages would return quickly. */
bool pages_are_cheap_to_check(struct files *files);

/* Whether disks enough for a commit can be written right now. Needs no lock. */
bool change_has_quorum(struct files *files);

/* The rest need the catalog's lock. */

void pages_reset(struct files *files);

/*
 * The first says whether to call discard_wait before the file loses bytes, and the second records
 * that it does. For both, extent_writer_lock will do.
 */
bool discard_must_wait(struct files *files, uint64_t number);
void discard_note(struct files *files, uint64_t number);

/* Whether the changes that are not durable yet discard committed bytes. */
bool discards_pending(const struct files *files);

/* At the open, before a seal, which it may refuse, and once the commit is durable. */
void discards_reset(struct files *files);
int discards_seal(struct files *files);
void discards_release(struct files *files);

/* Updates `dirty_pages`. */
void change_count_pages(struct files *files);

/* -ESTALE if it is gone. */
int node_get(struct files *files, uint64_t number, struct inode *inode);
int node_get_regular(struct files *files, uint64_t number, struct inode *inode);

static inline uint64_t *node_writing_slot(struct files *files, uint64_t number)
{
    return &files->writing[number % COUNT(files->writing)];
}

/* Counts one more hold. Call map_reserve on `held` first, so that this cannot fail. */
void node_hold(struct files *files, uint64_t number);

/* Saves an inode whose link count changed, or deletes it if nothing keeps it. */
int node_save_links(struct files *files, struct inode *inode);

/* Makes [offset, end) a hole. The caller saves the inode. */
int data_clear(struct files *files, struct inode *inode, uint64_t offset, uint64_t end);

/* Applies pending extents, for the extent writer. The context is the `struct files`. */
int data_apply_pending(void *context, const struct pending_extent *list, size_t count);

/* The bytes of [offset, end) that no extent covers, or an error. */
int64_t data_count_holes(struct files *files, uint64_t number, uint64_t offset, uint64_t end);

/* Whether the file's data may have changed since the last seal. */
bool data_is_rewritten(const struct files *files, uint64_t number);

/* Gives up the segment's data from that position on, which is uncommitted and cannot be read. */
int lost_note(struct files *files, uint64_t segment, uint64_t from);

/* Call before `target` gets extents of `source`, whose data may have been lost just now. */
int lost_note_copy(struct files *files, uint64_t source, uint64_t target);

/* False if the catalog has failed and may have lost changes to this file's data. */
bool data_is_trusted(struct files *files, uint64_t number);

/* Whether `size` bytes fit beside all reservations. Makes no query, and says no when unsure. */
bool reserve_leaves(struct files *files, size_t size);

/* Both give -ENOSPC if that would take space that is reserved for something else. */
int reserve_check_growth(struct files *files, uint64_t more);
int reserve_check_write(struct files *files, const struct inode *inode, uint64_t offset,
                        size_t size);

/* Both save the inode's reservation, which the second lowers by up to `bytes`. */
int reserve_set(struct files *files, struct inode *inode, uint64_t bytes);
int reserve_use(struct files *files, struct inode *inode, uint64_t bytes);

struct stored_acl {
    uint8_t *bytes; /* for the caller to free; NULL if the inode has none */
    size_t size;
};

int xattrs_load_acl(struct files *files, uint64_t number, const char *name, struct stored_acl *acl);

/* Fits the ACL to the inode's mode, and saves it if it says more than that. */
int xattrs_save_access_acl(struct files *files, const struct inode *inode, struct stored_acl *acl);

/* Applies the parent's default ACL, or else the umask, to an inode that is about to be inserted. */
int xattrs_inherit(struct files *files, uint64_t parent, uint32_t mask, struct inode *inode);

#endif
