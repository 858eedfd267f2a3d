/*
 * The I/O table over drives in memory. Drive N is mounted at /dN, and its disk is /dN/pool. While a
 * drive is unplugged, /dN is an empty directory of the root filesystem, which must not be written.
 */
#ifndef XORFS_SIM_MACHINE_H
#define XORFS_SIM_MACHINE_H

#include "fs/os/io.h"
#include "tests/sim/drive.h"

#define MACHINE_FOLDER "pool"

enum {
    MACHINE_DRIVES = 10,
    MACHINE_DESCRIPTORS = 1024
};

enum call_kind {
    CALL_OPEN,
    CALL_READ,
    CALL_LOOK,
    /* The rest change a drive. */
    CALL_CREATE,
    CALL_WRITE,
    CALL_SYNC,
    CALL_TRIM,
    CALL_NAME,
};

struct call {
    enum call_kind kind;
    unsigned drive;
    const char *name; /* of the file or directory that it is made on */
};

/* As the answer to a sync: report success, and do nothing. */
enum {
    CALL_IGNORED = 1
};

struct descriptor {
    unsigned drive;
    uint32_t node; /* 0 if it is free */
    bool writable, locks, dead, listed;
};

/* The table as another machine has it over a network, where locks do not meet this one's. */
struct remote {
    struct io io;
    struct machine *self;
};

struct machine {
    struct io io;
    struct machine *self;
    struct remote remote;
    struct drive *drives[MACHINE_DRIVES];
    unsigned count;
    uint32_t unplugged;
    uint32_t no_inodes; /* drives that refuse new files, though they have free space */
    struct rng rng;

    /* Asked before each call, if not NULL. Returns 0, CALL_IGNORED or an error for the call. */
    int (*before)(void *context, const struct call *call);
    void *context;

    const char *misuse; /* the first thing that the product must never do and did, or NULL */
    unsigned open_count;
    uint64_t refused_creations, shard_bytes; /* the bytes that were written to shards */
    struct descriptor descriptors[MACHINE_DESCRIPTORS];
};

/* Takes over the drives. */
struct machine *machine_new(struct drive *const *drives, unsigned count, uint64_t seed);
void machine_free(struct machine *machine);

/* The drive loses power, and its open descriptors never work again. */
void machine_unplug(struct machine *machine, unsigned drive, enum fate fate);

/* The node at a path below a drive's disk, or 0. */
uint32_t machine_find(const struct machine *machine, unsigned drive, const char *path);

/* As `rm -rf` and `sync` would. An empty name removes the whole disk. */
void machine_remove(struct machine *machine, unsigned drive, const char *name);

void machine_disk_path(unsigned drive, char path[PATH_MAX]);

#endif
