/*
 * Coping with full disks, whoever filled them.
 *
 * A quota, or a lack of inodes or of metadata space, does not show in a filesystem's free bytes. So
 * the bytes that are free when a disk refuses a change stop counting, until a small trial write
 * succeeds.
 *
 * Deleting a file takes a commit, and a commit takes space. So each disk carries ballast: filler
 * files that it deletes when it refuses a change to the catalog, and makes again when it can.
 */
#ifndef XORFS_DISK_SPACE_H
#define XORFS_DISK_SPACE_H

#include "fs/disk/disk.h"

#define BALLAST_PREFIX "ballast."
#define TRIAL_FILE "trial.tmp" /* among the shards */

enum {
    BALLAST_FILES = 4
};

/*
 * Lets disks_check make trials, and ballast to suit a catalog of this size. 0 stops both, for a
 * pool that is not being written.
 */
void disks_keep_ballast(struct disks *set, uint64_t catalog_bytes);

/*
 * Asks for a trial write on each full disk: at the next check or, `with_backoff`, within seconds.
 */
void disks_retry_full(struct disks *set, bool with_backoff);

void ballast_name(unsigned index, char name[static sizeof BALLAST_PREFIX + 1]);

#endif
