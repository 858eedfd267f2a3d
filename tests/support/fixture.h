/*
 * A pool in a scratch folder, driven without a mount or background threads. Its disks are d0, d1,
 * and so on. Every call asserts that it worked.
 */
#ifndef XORFS_SUPPORT_FIXTURE_H
#define XORFS_SUPPORT_FIXTURE_H

#include "fs/admin/jobs.h"

struct fixture {
    char folder[PATH_MAX];
    struct config config;
    struct pool_options options;
    struct pool *pool; /* NULL while closed */
    struct files *files;
};

/* cmocka's setup and teardown. The state is a struct fixture with no pool yet. */
int fixture_setup(void **state);
int fixture_teardown(void **state);
#define fixture_test(test) cmocka_unit_test_setup_teardown(test, fixture_setup, fixture_teardown)

/* Creates the pool, and opens it for writing. */
void fixture_create(struct fixture *fixture, const char *code, unsigned data, unsigned parity,
                    unsigned disks);

/* Opens it, for writing if it has the disks for that. Returns whether it does. */
bool fixture_open(struct fixture *fixture);
void fixture_close(struct fixture *fixture);

/* Removes a path below the folder, with all that is in it. */
void fixture_remove(const struct fixture *fixture, const char *format, ...) PRINTF_LIKE(2, 3);

/* Renames a path below the folder. */
void fixture_rename(const struct fixture *fixture, const char *from, const char *to);

/* The path of the first segment's shard with this index, on whichever disk. */
void fixture_shard_path(const struct fixture *fixture, unsigned shard, char path[PATH_MAX]);
void fixture_flip(const char *path, uint64_t offset);

/* Files in the root, which hold a seed's noise. */
uint64_t fixture_make(struct fixture *fixture, const char *name);
uint64_t fixture_find(struct fixture *fixture, const char *name);
void fixture_write(struct fixture *fixture, uint64_t number, uint64_t offset, size_t size,
                   uint64_t seed);
uint64_t fixture_put(struct fixture *fixture, const char *name, size_t size, uint64_t seed);
void fixture_expect(struct fixture *fixture, const char *name, size_t size, uint64_t seed);

/* Runs "status", "rebuild", "fsck" or "fsck -n", checks its exit code, and returns its result. */
json_t *fixture_job(struct fixture *fixture, const char *command, int code);

/* The same, but returns one number of the result. */
uint64_t fixture_job_number(struct fixture *fixture, const char *command, int code,
                            const char *field);

#endif
