/*
 * One filesystem in memory, which knows what it has made durable and promises no more than POSIX.
 * A file's sync keeps its bytes and size but not its name, and a directory's keeps its names. When
 * the power fails, each sector and each change of a name that was not synced meets a fate of its
 * own.
 */
#ifndef XORFS_SIM_DRIVE_H
#define XORFS_SIM_DRIVE_H

#include "fs/disk/batch.h"
#include "tests/sim/rng.h"

enum {
    DRIVE_ROOT = 1
};

/* The bytes never change, so that copies of a drive share them. NULL is a hole. */
struct sector {
    const uint8_t *seen, *durable, *between;
    bool dirty, may_tear;
};

/* In a list of changes, node 0 removes the name, and a rename also removes `from`. */
struct name {
    char text[FILE_NAME_MAX], from[FILE_NAME_MAX];
    uint32_t node;
};

struct names {
    struct name *items;
    size_t count;
};

struct node {
    bool directory, linked;
    size_t unfinished; /* 1 + the sector that a copy synced while it was being filled, or 0 */
    bool spoilt;       /* it has bytes that nobody wrote */
    int64_t changed;
    uint64_t inode;           /* unlike its number, the same in a copy of the drive */
    char name[FILE_NAME_MAX]; /* the last that it was given */
    uint64_t size, durable_size;
    struct sector *sectors;
    size_t sector_count;
    struct names seen, durable, changes;
};

struct drive {
    struct node *nodes; /* by number; a pointer lasts until the next node is made */
    uint32_t node_count;
    uint64_t capacity, used;
    int64_t ticks;
};

struct drive *drive_new(uint64_t capacity);

/* The drive as a killed process leaves it, with all that is unsynced still unsynced. */
struct drive *drive_copy(const struct drive *drive);
void drive_free(struct drive *drive);

/*
 * Overwrites the files with those of an earlier copy, in place, as `cp -a` and `sync` would. With
 * `prune`, also removes those that the copy lacks.
 */
void drive_overwrite(struct drive *drive, const struct drive *earlier, bool prune);

enum fate {
    FATE_DROPPED,
    FATE_KEPT,
    FATE_MIXED, /* any of the writes, in any order */
    FATE_TORN,  /* and some sectors that were being written hold garbage */
    FATES
};

void drive_cut_power(struct drive *drive, enum fate fate, struct rng *rng);

/* Sectors are freed only here: all that were made since the mark, on any drive. */
size_t sectors_mark(void);
void sectors_release(size_t mark);

/* ---- Directories ---- */

/* 0 if there is no such name. */
uint32_t drive_find(const struct drive *drive, uint32_t directory, const char *name);
uint32_t drive_make(struct drive *drive, uint32_t directory, const char *name, bool is_directory);

/* A directory goes with all that is in it. */
void drive_remove(struct drive *drive, uint32_t directory, const char *name);
void drive_rename(struct drive *drive, uint32_t directory, const char *from, const char *to);

/* ---- Files ---- */

size_t drive_read(const struct drive *drive, uint32_t file, void *out, size_t size,
                  uint64_t offset);

/* -ENOSPC, after writing what fits. */
int drive_write(struct drive *drive, uint32_t file, const void *data, size_t size, uint64_t offset);
void drive_truncate(struct drive *drive, uint32_t file, uint64_t size);
void drive_punch(struct drive *drive, uint32_t file, uint64_t offset, uint64_t size);

/* Changes one byte on the medium. */
void drive_rot(struct drive *drive, uint32_t file, uint64_t offset);

/* Changes bytes on the medium, in sectors that have been written. */
void drive_spoil(struct drive *drive, uint32_t file, const uint8_t *data, size_t size,
                 uint64_t offset);

/* Both take a file or a directory. As on Linux, what a failed sync lost is still seen. */
void drive_sync(struct drive *drive, uint32_t number);
void drive_fail_sync(struct drive *drive, uint32_t number);

/* What a failed sync lost is seen no longer. */
void drive_evict(struct drive *drive, uint32_t file);

#endif
