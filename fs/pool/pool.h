/*
 * A whole pool: creating it, finding and opening its disks, watching them, and closing it.
 *
 * A pool opens read-only, and writes nothing until pool_start_writing. It starts no thread but
 * those of the disks' queues: fs/admin/worker.h runs the periodic steps, or a test calls them.
 */
#ifndef XORFS_POOL_POOL_H
#define XORFS_POOL_POOL_H

#include "fs/config/config.h"
#include "fs/disk/posted.h"
#include "fs/files/files.h"
#include "fs/os/host.h"

struct pool;

struct pool_options {
    const struct io *io;
    struct listener listener;
    struct host host;   /* this process, as the disks' owner records will name it */
    unsigned search_ms; /* how long a new code's matrix and schedule may be sought */
    unsigned quiet_ms;  /* see disks_options */
    bool synchronous;   /* likewise */
    bool read_only;     /* do not write, whatever a job asks */
    bool take_over;     /* open it even though another machine left it open */
    const char *keep;   /* of histories that have forked, take the one on this disk; or NULL */
};

/* The options for real use. */
struct pool_options pool_defaults(const struct listener *listener);

/* ---- Opening and closing ---- */

/*
 * Makes a pool on the config's disks, and fills in the config's defaults. Bad settings and
 * directories that are in use are refused first. Then `ready` is called, if it is not NULL, and
 * only then is anything written.
 */
int pool_create(const struct pool_options *options, struct config *config,
                int (*ready)(const struct config *config, struct problem *problem),
                struct problem *problem);

/*
 * The config must outlive the pool. -EBUSY if another process has locked it, and -EUSERS if the
 * owner records show an opener that the lock does not reach, as on another machine.
 */
int pool_open(const struct pool_options *options, struct config *config, struct pool **out,
              struct problem *problem);

/*
 * Fills a config that has no disks with those of the pool that `disk` belongs to. A disk of a copy
 * of a pool leads only to that copy's disks.
 */
int pool_discover(const struct pool_options *options, const char *disk, struct config *config,
                  struct problem *problem);

/*
 * Starts an epoch. That needs more than half of the disks, and more than m, unless it is `forced`,
 * as by a rebuild. -EROFS, with the reason, if the pool has to stay read-only.
 */
int pool_start_writing(struct pool *pool, bool forced, struct problem *problem);

/*
 * With `read_only`, commits and then writes nothing more. Without, starts writing, or gives the
 * reason why that has to wait; pool_watch then starts it as soon as it can.
 */
int pool_set_read_only(struct pool *pool, bool read_only, struct problem *problem);

/*
 * A change that needs a catalog page while every disk is away waits minutes for one to return,
 * with the catalog lock held. This ends such waits for good. It takes no lock.
 */
void pool_abandon(struct pool *pool);

/* Commits, and frees the pool even if that fails. */
int pool_close(struct pool *pool);

/* ---- Its parts ---- */

struct disks *pool_disks(const struct pool *pool);
struct pager *pool_pager(const struct pool *pool);
struct catalog *pool_catalog(const struct pool *pool);
struct store *pool_store(const struct pool *pool);
struct files *pool_files(const struct pool *pool);
const struct config *pool_config(const struct pool *pool);
const struct id *pool_id(const struct pool *pool);
const struct io *pool_io(const struct pool *pool);
unsigned pool_search_ms(const struct pool *pool);
/* The user who owns the disks' directories. */
uid_t pool_owner(const struct pool *pool);

/* Loads the segment after segment->row.number. Returns 1, or 0 at the end. */
int pool_next_segment(struct pool *pool, struct segment *segment);

/* ---- Its state ---- */

/* Whether files can be changed: an epoch has begun, and a quorum of the disks is here. */
bool pool_takes_changes(const struct pool *pool);

struct pool_usage {
    uint64_t used, available, inodes;
    uint64_t total; /* the size that df shows */
};
struct pool_usage pool_usage(struct pool *pool);

/* A counter that grows each time a disk is lost. */
uint64_t pool_losses(const struct pool *pool);
/* A counter that grows with each piece of data that is written. */
uint64_t pool_appends(const struct pool *pool);

/*
 * Whether a disk that has not been seen may yet bring a newer catalog, which is then loaded in
 * place of this one. That never happens once the pool has taken changes.
 */
bool pool_is_provisional(const struct pool *pool);
/* How long the kernel may cache names meanwhile. After a reload, changes wait for them to expire.
 */
enum {
    POOL_PROVISIONAL_MS = 1000
};
/* A counter of those reloads. */
uint64_t pool_reloads(const struct pool *pool);

/* Reports each member that is absent as a lost disk. For a mount, which may be unattended. */
void pool_report_absent_disks(struct pool *pool);

/* ---- Its directories, as last probed. None of this touches a disk. ---- */

/* Calls `visit` with the path, free of symbolic links, at which each member is or should be. */
void pool_each_path(struct pool *pool, void (*visit)(void *context, const char *path),
                    void *context);

struct place {
    const char *listed, *real; /* its path as given, and free of symbolic links */
    uint64_t device, inode;    /* 0 where there is no directory */
    const struct label *label; /* if the pool holds the directory's lock; else NULL */
    bool vacant;               /* a member should be here, and no disk is */
};
/* Leaves out the disks of other pools. False if the list is busy, as while a disk hangs. */
bool pool_each_place(struct pool *pool, void (*visit)(void *context, const struct place *place),
                     void *context);

/* A number that another process has posted on any of the disks: see fs/disk/posted.h. */
struct posted pool_find_posted(const struct pool *pool);

/* ---- Periodic steps ---- */

/* Notices disks that went or came back, and brings catalog copies up to date. */
void pool_watch(struct pool *pool);

/* Spends about `ms` on a better XOR schedule. Returns whether there was one to improve. */
bool pool_improve(struct pool *pool, unsigned ms);

#endif
