/* What the files of fs/disk/ share: the set, its disks, their queues, handles and open files. */
#ifndef XORFS_DISK_INTERNAL_H
#define XORFS_DISK_INTERNAL_H

#include <pthread.h>
#include <sys/queue.h>

#include "fs/base/lock.h"
#include "fs/disk/batch.h"

/* The calls whose times tell how fast a disk is. */
enum timing {
    TIMING_NONE,
    TIMING_READ,
    TIMING_PREFETCH,
    TIMING_SYNC,
    TIMINGS
};

/* One call on a disk, as its queue sees it. Other folders see only the outcome. */
struct queued_op {
    struct op outcome;
    ssize_t (*run)(struct queued_op *op);
    int (*change)(struct queued_op *op); /* the step that `run` wraps, if the op is a change */
    struct batch *batch;                 /* NULL for a detached op */
    struct disk *disk;
    struct file *file;
    struct queued_op *next;
    void *buffer;
    size_t length;
    uint64_t offset;
    uint64_t size_seen; /* becomes outcome.size, unless the op has timed out */
    uint64_t queued_at; /* clock_ms(), for upkeep only */
    enum priority priority;
    enum timing timing;
    bool ordered;   /* it goes to the change queue, and not the read queue */
    bool cacheable; /* a read that the page cache may answer in the caller's thread */
    bool finished;
};

struct batch {
    struct disks *set;
    uint8_t *memory;
    size_t capacity, count, started;

    /* Under the set's lock. */
    pthread_cond_t done;
    size_t unfinished;
    size_t references; /* each holder's, and one for each op that is in a queue */
    bool watched;      /* a waiter wants to hear of each op that finishes */

    struct queued_op ops[];
};

/* One thread of a queue. */
struct runner {
    struct queue *queue;
    bool started, busy;
    enum timing timing; /* of the op that it is busy with */
    uint64_t started_ns;
    uint64_t running_for, polled_at; /* how long that op has been seen running, and when last */
};

enum {
    READ_RUNNERS = 8,
    /* How often a waiter looks for a disk that hangs. */
    POLL_MS = 100
};

/*
 * Ops that wait for a disk. The change queue has one thread, and so keeps their order. All fields
 * are under the set's lock.
 */
struct queue {
    struct disk *disk;
    pthread_cond_t wake;
    struct {
        struct queued_op *head, *tail;
    } waiting[PRIORITIES];
    struct runner runners[READ_RUNNERS];
    unsigned threads, running;
    unsigned urgent;     /* ops of PRIORITY_USER that are waiting */
    unsigned background; /* ops of the other priorities that are running */
};

/* How fast a disk has been. Under the set's lock. */
struct pace {
    uint64_t typical_ns[TIMINGS]; /* a moving average; 0 until there is one */
    uint64_t scored_ns;           /* when the last call that counted towards `score` ended */
    uint64_t synced;              /* the disk's bytes written at its last sync */
    uint64_t tried_at;            /* clock_ms() when it was last read in spite of being slow */
    uint64_t reported_at;
    unsigned score; /* grows with late calls, and falls with prompt ones */
};

enum {
    QUEUE_READS,
    QUEUE_CHANGES,
    QUEUES
};

/* The state of a disk that refused a change although its filesystem showed free space. */
struct full_state {
    uint64_t unusable;          /* the bytes that were free then; 0 once a trial has passed */
    uint64_t too_far;           /* an offset that a file could not reach */
    uint64_t since, hold_ms;    /* the first trial comes this long after it */
    uint64_t tried_at, written; /* time of the last trial, and all disks' bytes written by then */
    bool wanted, asked;         /* by disks_retry_full: a trial soon, or at the next check */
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
    uint64_t
        accounted; /* the bytes written that `space` reflects; the rest of `queued` is to come */
    struct full_state full;
    struct pace pace;
    atomic_bool slow;
    atomic_bool reading; /* its read queue is running an op */

    atomic_uint_fast64_t queued, written; /* bytes, ever */
    atomic_uint_fast64_t committed;       /* `written` when the catalog was last synced */
    atomic_uint_fast64_t errors[DISK_ERROR_KINDS];

    /* Holds the directory's flock. Only ops in the change queue touch it. */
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
    bool in_memory, local, keeps_cache; /* these and `shared` are io_space's */
    uint64_t shared;
    atomic_uint_fast64_t ballast; /* the size that all its ballast files are known to have */
    int64_t seen[FOLDERS];        /* ctimes after our own last change; change queue only */
    struct queued_op revoking, closing;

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
    int error;    /* of the first change that failed; change queue only */
    uint64_t end; /* of what was written through it; change queue only */
    bool synced;  /* since the last write */
    struct queued_op closing;
    char name[FILE_NAME_MAX];
};

struct disks {
    struct disks_options options;
    struct lock lock;
    pthread_cond_t idle;    /* a queue's thread has ended */
    pthread_cond_t drained; /* a throttled writer may go on */
    uint64_t throttle_at;   /* the backlog that such a writer waits for, or 0 */
    unsigned references;    /* the owner's, and one for each thread */
    bool stopping, silent;  /* `silent`: the listener may be gone */
    atomic_uint_fast64_t generation;
    atomic_bool prefetching;            /* some disk has kept its cache */
    atomic_uint_fast64_t catalog_bytes; /* see disks_keep_ballast */
    atomic_size_t count;
    struct disk *disks[DISKS_MAX];
};

static inline const struct io *disk_io(const struct disk *disk)
{
    return disk->set->options.io;
}

/* batch.c */

/* Adds an op that runs `run` on the disk. `file` may be NULL. */
struct queued_op *batch_add(struct batch *batch, struct disk *disk, struct file *file,
                            ssize_t (*run)(struct queued_op *));

/* Gives an op its result, unless it has one. It may run on. Needs the set's lock. */
void op_finish(struct queued_op *op, ssize_t result);

/* Frees a batch that has no reference left. Call it without the set's lock. */
void batch_destroy(struct batch *batch);

/* queue.c. queue_push and queue_hangs need the set's lock. */

static inline struct queue *queue_of(const struct queued_op *op)
{
    return &op->disk->queues[op->ordered ? QUEUE_CHANGES : QUEUE_READS];
}

/* Signal the queue's `wake` afterwards. */
int queue_push(struct queue *queue, struct queued_op *op);

/* Fails the disk if one of the queue's calls has run for longer than the timeout. */
bool queue_hangs(struct queue *queue);

/* Runs an op that belongs to no batch, and that may free itself. */
void queue_detached(struct queued_op *op);

/* Ends the threads, and drops the owner's reference to the set. */
void queue_stop(struct disks *set);

/* pace.c. Both need the set's lock. */

/* Takes the time of a call that the runner has just ended. */
void pace_record(struct disk *disk, const struct runner *runner);

/* Whether a read has been running for much longer than the other disks take for theirs. */
bool pace_is_late(const struct disk *disk);

/* contents.c: what the names in a directory say about it. */

struct contents {
    bool marked, has_shards;
    bool has_others;    /* names that are neither ours nor the filesystem's */
    bool has_leftovers; /* a disk's own files, which are worthless without its catalog */
    struct label marker;
};

int contents_list(const struct io *io, int root, struct contents *contents);

enum remains {
    REMAINS_NONE,   /* nothing that anyone could miss */
    REMAINS_SHARDS, /* shards of one pool */
    REMAINS_FOREIGN
};

/*
 * Classifies a directory that has neither label nor marker. `rm -rf` of a disk in use can leave
 * files behind: open ones that could not be deleted, or a shard that was just being made. Unless
 * `thorough`, only the first few shards are examined.
 */
enum remains contents_judge(const struct io *io, int root, const struct contents *contents,
                            bool thorough, struct id *pool);

/* file.c */

/* Decides whether a failed change fails the disk. Runs in a queue's thread. */
void handle_judge_failure(struct disk_handle *handle, int error);

/*
 * Releases a handle that is gone, and revokes the descriptors of its files, whoever still holds
 * them. Open descriptors would keep the filesystem from being mounted again. Takes NULL too.
 */
void handle_retire(struct disk_handle *handle);

/*
 * Call these in the change queue, before and after making or removing a name. The first waits until
 * nobody else has changed the directory for a while.
 */
int handle_await_quiet(struct disk_handle *handle);
void handle_note_own_change(struct disk_handle *handle);

/* space.c */

/* The free bytes that can be used. Needs the set's lock. */
uint64_t space_free(const struct disk *disk);

/* Refreshes the disk's free space. Runs in a queue's thread. */
int space_measure(struct disk_handle *handle);

/*
 * Records that the disk refused a change for lack of space. `too_far` is an offset that a file
 * could not reach, or 0. Runs in the change queue.
 */
void space_note_refusal(struct disk_handle *handle, uint64_t too_far);

/* Deletes one ballast file, or returns false if none is left. Runs in the change queue. */
bool space_drop_ballast(struct disk_handle *handle);

/*
 * The same for a refused data write, but only on copy-on-write filesystems, whose free space is a
 * guess that may have misled us. The last file stays, for the catalog.
 */
bool space_drop_ballast_for_data(struct disk_handle *handle);

/* Adds an op for the trial write and the ballast, if either is due. */
void space_add_upkeep(struct batch *batch, struct file *root);

/* disk.c */

void disks_free(struct disks *set);

/* Must follow whenever a handle comes, goes, fails or is assigned. Needs the set's lock. */
void disks_note_handle_change(struct disks *set);

/*
 * Ends writing through a handle and, if it is `gone`, reading too. `why` is a negative errno. The
 * first needs the set's lock, and the second takes it.
 */
void handle_break_locked(struct disk_handle *handle, bool gone, int why);
void handle_break(struct disk_handle *handle, bool gone, int why);

/* Breaks the handle if its directory is no longer in place. Runs in a queue's thread. */
int handle_verify(struct disk_handle *handle);

#endif
