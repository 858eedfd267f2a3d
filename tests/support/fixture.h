/*
 * A pool in a scratch folder, driven without a mount or background threads. Its disks are d0, d1,
 * and so on. Every call asserts that it worked.
 */
#ifndef XORFS_SUPPORT_FIXTURE_H
#define XORFS_SUPPORT_FIXTURE_H

#include "fs/admin/jobs.h"

struct rig {
    char folder[PATH_MAX];
    struct config config;
    struct pool_options options;
    struct pool *pool; /* NULL while closed */
    struct files *files;
};

/* cmocka fixtures, whose state is a rig with no pool yet. */
int rig_setup(void **state);
int rig_teardown(void **state);
#define rig_test(test) cmocka_unit_test_setup_teardown(test, rig_setup, rig_teardown)

/* Creates the pool, and opens it for writing. */
void rig_create(struct rig *rig, const char *code, unsigned data, unsigned parity, unsigned disks);

/* Opens it, for writing if it has the disks for that. Returns whether it does. */
bool rig_open(struct rig *rig);
void rig_close(struct rig *rig);

/* Removes a path below the folder, with all that is in it. */
void rig_remove(const struct rig *rig, const char *format, ...) PRINTF_LIKE(2, 3);

/* Renames a path below the folder. */
void rig_rename(const struct rig *rig, const char *from, const char *to);

/* The path of the first segment's shard with this index, on whichever disk. */
void rig_shard_path(const struct rig *rig, unsigned shard, char path[PATH_MAX]);
void rig_flip(const char *path, uint64_t offset);

/* Files in the root, which hold a seed's noise. */
uint64_t rig_make(struct rig *rig, const char *name);
uint64_t rig_find(struct rig *rig, const char *name);
void rig_write(struct rig *rig, uint64_t number, uint64_t offset, size_t size, uint64_t seed);
uint64_t rig_put(struct rig *rig, const char *name, size_t size, uint64_t seed);
void rig_expect(struct rig *rig, const char *name, size_t size, uint64_t seed);

/* Runs "status", "rebuild", "fsck" or "fsck -n", checks its exit code, and returns its result. */
json_t *rig_job(struct rig *rig, const char *command, int code);

/* The same, but returns one number of the result. */
uint64_t rig_job_number(struct rig *rig, const char *command, int code, const char *field);

#endif
