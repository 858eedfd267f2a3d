/*
 * With the writeback cache, a write that fails is reported only by fsync or close, so a program
 * that writes until it gets ENOSPC would never stop. Here the failure is noted, and the kernel is
 * made to ask for the file's attributes before its next write(2), which gets the error as the
 * answer.
 */
#ifndef XORFS_MOUNT_REFUSALS_H
#define XORFS_MOUNT_REFUSALS_H

#include <stdatomic.h>
#include <stdint.h>

/* All zeros is empty. A note may be lost to another file's; the next failure renews it. */
struct refusals {
    atomic_uint_fast64_t notes[256];
};

void refusals_note(struct refusals *refusals, uint64_t number, int error);

/* Returns the noted error, or 0, and forgets it. Call it whenever the kernel gets attributes. */
int refusals_take(struct refusals *refusals, uint64_t number);

#endif
