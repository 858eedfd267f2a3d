/*
 * The background worker of a mounted pool. Its five tasks each have a thread: committing, watching
 * the disks, repairing and reclaiming, compacting, and defragmenting.
 */
#ifndef XORFS_ADMIN_WORKER_H
#define XORFS_ADMIN_WORKER_H

#include "fs/pool/pool.h"

struct worker;

int worker_start(struct pool *pool, struct worker **out);

/* Lets the repairs that reads asked for go on for a few seconds, and then ends the threads. */
void worker_stop(struct worker *worker);

#endif
