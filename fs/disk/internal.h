/* What the files of fs/disk/ share. */
#ifndef XORFS_DISK_INTERNAL_H
#define XORFS_DISK_INTERNAL_H

#include <pthread.h>
#include <sys/queue.h>

#include "fs/base/lock.h"
#include "fs/disk/batch.h"

/* All fields are under the set's lock. */
struct queue {
    struct disk *disk;
    pthread_cond_t wake;
    struct op *head, *tail;
    struct op *running;
    uint64_t running_for, looked_at; /* how long that op has been seen running, and when last */
    bool started;
};

enum {
    QUEUE_READS,
    QUEUE_CHANGES,
    QUEUES
};

/* What is known of a disk that refused a change although its filesystem showed room. */
struct full_state {
    uint64_t unusable;          /* the bytes that were free then; 0 once a trial has passed */
    uint64_t too_far;           /* an offset that a file could not reach */
    uint64_t since, hold_ms;    /* the first trial comes this long after it */
    uint64_t tried_at, written; /* when the last one was, and the set's bytes until then */
    bool wanted, asked;         /* see disks_retry_full */
};

struct disk {
    struct disks *set;
    size_t index;
    struct queue queues[QUEUES];

    /* Under the set's lock. */
    struct disk_handle *handle;
    unsigned sharing; /* 1, plus the other writable disks on its filesystem */
    bool failed;
    uint64_t changed;
    struct io_space space;
    uint64_t accounted; /* `written` when `space` was measured; `queued` beyond it is owed */
    struct full_state full;

    atomic_uint_fast64_t queued, written; /* bytes, ever */
    atomic_uint_fast64_t committed;       /* `written` when the catalog was last synced */
    atomic_uint_fast64_t errors[DISK_ERROR_KINDS];

    /* Only ops in the lane of changes touch it. */
    int lock_fd;

    char path[];
};

struct disk_handle {
    struct disk *disk;
    atomic_uint references;
    atomic_uint member;
    atomic_bool gone, failed;
    atomic_int folders[FOLDERS]; /* the shard folder is -1 while it is missing */
    struct io_stat root;
    uint64_t shards_inode;
    atomic_bool labelled;
    bool in_memory, local; /* these and `shared` are io_space's */
    uint64_t shared;
    atomic_uint_fast64_t ballast; /* the size that all its pieces are known to have */
    int64_t seen[FOLDERS];        /* change times after our own last change; lane of changes only */
    struct op revoking, closing;

    /* Not the set's lock, because revoking may wait for the drive. */
    struct lock files_lock;
    LIST_HEAD(, file) files; /* those that have a descriptor */
    bool revoked;
};

struct file {
    struct disk_handle *handle;
    atomic_uint references;
    LIST_ENTRY(file) sibling;
    enum folder folder;
    int fd;
    int error;    /* of the first change that failed; lane of changes only */
    uint64_t end; /* of what was written through it; the same lane */
    bool synced;  /* since the last write */
    struct op closing;
    char name[FILE_NAME_MAX];
};

struct disks {
    struct disks_options options;
    struct lock lock;
    pthread_cond_t idle;    /* a lane's thread has ended */
    pthread_cond_t drained; /* a throttled writer may go on */
    uint64_t throttle_at;   /* the backlog that such a writer waits for, or 0 */
    unsigned references;    /* the owner's, and one for each thread */
    bool stopping, silent;
    atomic_uint_fast64_t generation;
    atomic_uint_fast64_t catalog_bytes; /* see disks_keep_ballast */
    atomic_size_t count;
    struct disk *disks[DISKS_MAX];
};

static inline const struct io *disk_io(const struct disk *disk)
{
    return disk->set->options.io;
}

/* queue.c */

/* Adds an op that runs `run` on the disk. `file` may be NULL. */
struct op *batch_add(struct batch *batch, struct disk *disk, struct file *file,
                     ssize_t (*run)(struct op *));

/* Runs an op that belongs to no batch, and that may free itself. */
void queue_detached(struct op *op);

/* Ends the threads, and drops the owner's reference to the set. */
void queue_stop(struct disks *set);

/* file.c */

/* In a lane: decides what a failed change means for the disk. */
void handle_judge_failure(struct disk_handle *handle, int error);

/*
 * Releases a link that is gone, and has its files let go of the drive, whoever still holds them.
 * A filesystem that is held cannot be mounted again. Takes NULL too.
 */
void handle_retire(struct disk_handle *handle);

/* In the lane of changes, before and after making or removing a name. */
int handle_await_quiet(struct disk_handle *handle);
void handle_note_own_change(struct disk_handle *handle);

/* room.c */

/* With the set's lock held: the free bytes that can be used. */
uint64_t space_free(const struct disk *disk);

/* In a lane. */
int space_measure(struct disk_handle *handle);

/* In the lane of changes. `too_far` is the offset that a file may not reach, or 0. */
void space_note_refusal(struct disk_handle *handle, uint64_t too_far);

/* In the lane of changes. Deletes one piece, or returns false. */
bool space_drop_ballast(struct disk_handle *handle);

/*
 * The same for data that was accepted on the word of btrfs or ZFS, which can only guess their free
 * space. The last piece stays, for the catalog.
 */
bool space_drop_ballast_for_data(struct disk_handle *handle);

/* Adds at most one op, which makes the trial and the ballast that are due. */
void space_add_upkeep(struct batch *batch, struct file *root);

/* disk.c */

void disks_free(struct disks *set);

/* Must follow whenever a handle comes, goes, fails or is assigned. Needs the set's lock. */
void disks_note_handle_change(struct disks *set);

/* `gone` ends reading too. `why` is a negative errno. The first takes the set's lock held. */
void handle_break_locked(struct disk_handle *handle, bool gone, int why);
void handle_break(struct disk_handle *handle, bool gone, int why);

/* In a lane: breaks the link if its directory is no longer in place. */
int handle_verify(struct disk_handle *handle);

#endif
