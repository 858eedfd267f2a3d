/*
 * The set of directories that a pool was given: probing them, attaching them, and their health.
 *
 * A `disk` is a path with its own I/O queues. A `disk_handle` is one period of having that
 * directory open. All files are opened through a handle and stop working with it, so a disk that
 * left and came back is never mistaken for one that stayed. fs/pool/ decides which member a handle
 * stands for.
 *
 * Everything here may be called from any thread, with no lock.
 */
#ifndef XORFS_DISK_DISK_H
#define XORFS_DISK_DISK_H

#include <stdatomic.h>

#include "fs/base/report.h"
#include "fs/disk/label.h"
#include "fs/os/io.h"

enum {
    DISKS_MAX_MEMBERS = 64,
    DISKS_MAX = 96, /* paths: members, and non-member disks, which are only read */
    SECTOR = 4096,
};

struct disks;
struct disk;
struct disk_handle;

struct disks_options {
    const struct io *io;
    struct listener listener;
    unsigned timeout_ms; /* one call that takes longer fails its disk */
    unsigned quiet_ms;   /* how long to leave alone a directory that someone else changed */
    bool synchronous;    /* run every call in the caller, for deterministic tests */
};

int disks_create(const struct disks_options *options, struct disks **set);

/* Every handle, file and batch must have been released. Does not wait for a disk that hangs. */
void disks_destroy(struct disks *set);

const struct listener *disks_listener(const struct disks *set);
bool disks_synchronous(const struct disks *set);
int disks_random(const struct disks *set, void *buffer, size_t size);

/*
 * Adds an absolute path, or finds it if it is known. Does no I/O. A disk lasts as long as its set.
 */
int disks_add(struct disks *set, const char *path, struct disk **disk);
size_t disks_count(const struct disks *set);
struct disk *disks_at(const struct disks *set, size_t index);
struct disks *disk_set(const struct disk *disk);
size_t disk_index(const struct disk *disk);
const char *disk_path(const struct disk *disk);

/* Grows whenever a disk comes, goes, fails, turns slow or recovers. */
uint64_t disks_generation(const struct disks *set);

/* ---- What a path holds ---- */

enum probe_kind {
    PROBE_NOTHING,  /* the path does not exist */
    PROBE_EMPTY,    /* a directory with at most lost+found, and worthless leftovers of a disk */
    PROBE_FOREIGN,  /* someone else's files */
    PROBE_LABELLED, /* a disk of some pool */
    PROBE_NEWER,    /* a disk of a newer format */
    PROBE_ERROR,
};

struct probe_result {
    enum probe_kind kind;
    int error;           /* for PROBE_ERROR */
    struct label label;  /* for PROBE_LABELLED */
    bool intact;         /* its label, marker and shard folder are all in order */
    bool remains;        /* for PROBE_FOREIGN: nothing but shards of label.pool is left */
    bool creatable;      /* for PROBE_NOTHING and PROBE_EMPTY: a disk could be made here */
    struct io_stat root; /* for PROBE_NOTHING, only the device that it would be on */
    uint64_t inode;      /* root.inode, salted so that a snapshot or a reused number differs */
    /* Of the filesystem that it is or would be on. See io_space. */
    uint64_t drive, shared;
    bool local, read_only, bound;
    char real[PATH_MAX], mount[PATH_MAX];
};

/* Whether the path holds nothing, or only what is left of an emptied disk of this pool. */
bool probe_is_vacant(const struct probe_result *probe, const struct id *pool);

/* Whether the two lie on one filesystem, and so share their space and would fail together. */
bool probes_share_drive(const struct probe_result *a, const struct probe_result *b);

/* Looks at the paths in parallel, and writes nothing. */
int disks_probe(struct disk *const *disks, size_t count, struct probe_result *probes);

/*
 * Locks the directory and opens a handle to it, if it still holds `label`. The disk starts as a
 * non-member, which is only read. -EBUSY if another process has it.
 */
int disk_attach(struct disk *disk, const struct label *label);

/* The same, but first durably creates the directory, label, marker and shard folder as needed. */
int disk_format(struct disk *disk, const struct label *label);

/* Rewrites the label, marker and shard folder of an attached member, which stays attached. */
int disk_repair_label(struct disk *disk, const struct label *label);

/* Ends the handle and unlocks the directory, after the changes that are already queued. */
void disk_detach(struct disk *disk);

/* Makes an attached disk the given member, and so writable. 0 makes it a non-member again. */
void disk_assign(struct disk *disk, uint32_t member);

/*
 * Checks that each attached directory is still in place, measures its free space, and makes the
 * ballast and trial writes of space.h. Waits `wait_ms` for slow disks, whose checks then go on in
 * the background.
 */
void disks_check(struct disks *set, unsigned wait_ms);

/* The same without ballast and trial writes, so that nothing is written. */
void disks_measure(struct disks *set, unsigned wait_ms);

/* Waits until no disk has more than `bytes` of writes in its queue. */
void disks_throttle(struct disks *set, uint64_t bytes);

/* ---- Health and space ---- */

enum disk_error {
    DISK_ERROR_READ,
    DISK_ERROR_WRITE,
    DISK_ERROR_CHECKSUM,
    DISK_ERROR_KINDS
};

struct disk_health {
    bool readable;    /* attached */
    bool writable;    /* attached as a member, and has not failed */
    bool failed;      /* a write or sync failed, or it stopped answering */
    uint32_t member;  /* what it is attached as, or 0 */
    uint64_t changed; /* clock_ms() when it last came, went or failed */
    /* Disks on one filesystem get equal shares. `free` excludes queued writes. */
    uint64_t total, free;
    bool slow;           /* see disk_is_slow */
    uint64_t latency_us; /* of its recent reads or syncs that reached the drive, or 0 */
    uint64_t errors[DISK_ERROR_KINDS]; /* since the set was made */
};

struct disk_health disk_health(struct disk *disk);
void disk_count_error(struct disk *disk, enum disk_error kind);

/*
 * Whether its calls have again and again taken several times as long as the other disks'. A drive
 * that spins up is late once, and is not slow.
 */
bool disk_is_slow(struct disk *disk);

enum disk_pace {
    DISK_PROMPT,
    DISK_SLOW,
    DISK_LATE /* one of its reads is overdue right now */
};
/* With `reading`, a slow disk passes for prompt every few seconds, so that it can prove itself. */
enum disk_pace disk_pace(struct disk *disk, bool reading);

/* ---- Handles ---- */

/* Both return a new reference, or NULL if the disk is not attached or is gone. */
struct disk_handle *disk_get_handle(struct disk *disk);
struct disk_handle *disks_member_handle(struct disks *set, uint32_t member);

/* Takes NULL too. */
void handle_release(struct disk_handle *handle);
struct disk *handle_disk(const struct disk_handle *handle);
uint32_t handle_member(const struct disk_handle *handle);
bool handle_readable(const struct disk_handle *handle);
bool handle_writable(const struct disk_handle *handle);

/* Errors that do not fail a disk: it is full, or this process lacks memory or descriptors. */
bool error_is_full(int error);
bool error_is_shortage(int error);

#endif
