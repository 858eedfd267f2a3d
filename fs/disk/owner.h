/*
 * The owner record: a file on each disk that says who last opened the pool for writing. It keeps
 * out a second writer over NFS or SSHFS, where flock does not. It is written only at the open and
 * the close, so that it keeps no drive awake.
 */
#ifndef XORFS_DISK_OWNER_H
#define XORFS_DISK_OWNER_H

#include "fs/disk/peek.h"
#include "fs/os/host.h"

#define OWNER_FILE "owner.json"

enum {
    OWNER_SIZE = 512
};

/* Identifies one period of writing to a pool, from an open to its close. */
struct claim {
    uint64_t token;      /* random; 0 for no claim */
    uint64_t generation; /* above that of every record that its maker saw */
};

struct owner {
    struct claim claim;
    struct host host;
    uint64_t device, inode; /* of the disk's directory, as the owner saw it */
    bool local;             /* the owner saw a local filesystem */
    bool open;
};

/* Returns the length of the text, which is OWNER_SIZE. */
size_t owner_format(const struct owner *owner, char text[OWNER_SIZE + 1]);

/* False if the text is damaged. */
bool owner_parse(const uint8_t *text, size_t size, struct owner *owner);

/* A disk without a valid record gives all zeros. Fails only for lack of memory or descriptors. */
int owners_read(struct disk *const *disks, size_t count, struct owner *owners);

/* Writes the records durably. A closed one is written only over a record of its own claim. */
void owners_write(struct disk *const *disks, size_t count, const struct owner *owners);

/* Whether the record is of another claim that came after `ours`, or at the same time. */
bool owner_overtakes(const struct owner *owner, const struct claim *ours);

/* Whether the record's owner may still be running. The caller holds the directory's flock. */
bool owner_may_be_running(const struct owner *owner, const struct host *self,
                          const struct probe_result *probe);

/* The buffers of owner_guard, which must lie in the batch's memory. */
struct owner_guard {
    struct peek peek;
    struct claim claim;
    uint8_t bytes[OWNER_SIZE];
};

/* Adds one op: a batch_guard that refuses if the claim has been overtaken on the file's disk. */
void owner_guard(struct batch *batch, struct file *file, const struct claim *claim,
                 struct owner_guard *guard);

#endif
