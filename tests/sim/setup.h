/*
 * A rig on the simulator's drives, for tests that set up one situation on purpose. The rig's calls
 * on files and jobs work; its calls on paths do not. Every call asserts that it worked.
 */
#ifndef XORFS_SIM_SETUP_H
#define XORFS_SIM_SETUP_H

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>

#include <cmocka.h>

#include "fs/base/bytes.h"
#include "tests/sim/hooks.h"
#include "tests/sim/machine.h"
#include "tests/support/fixture.h"

struct stage {
    struct rig rig;
    struct machine *machine;
    struct drive *saved[MACHINE_DRIVES];
};

/* cmocka fixtures, whose state is a stage with no pool yet. */
int stage_setup(void **state);
int stage_teardown(void **state);
#define stage_test(test) cmocka_unit_test_setup_teardown(test, stage_setup, stage_teardown)

/* Makes so many empty drives, and lists their disks in the config. */
void stage_create_drives(struct stage *stage, unsigned drives);

/* Creates a pool on so many drives, and opens it for writing. */
void stage_create(struct stage *stage, unsigned data, unsigned parity, unsigned drives);

/* Ends the process, if the pool is open, and drops all that was not synced. */
void stage_cut_power(struct stage *stage);

/* Opens the pool without the drives in the mask, and writes nothing. Returns the error. */
int stage_open(struct stage *stage, uint32_t away, struct problem *problem);

/* The same, but it must work. Returns whether the pool can be written. */
bool stage_mount(struct stage *stage, uint32_t away);

/* Remembers the drives as they are, and goes back to that as after a power cut. */
void stage_save(struct stage *stage);
void stage_restore(struct stage *stage);

/* Makes a file of a seed's noise, and commits. */
void stage_put(struct stage *stage, const char *name, size_t size, uint64_t seed);
bool stage_has(struct stage *stage, const char *name);

/* These take the name of a file in a drive's disk. */
struct node *stage_file(const struct stage *stage, unsigned drive, const char *name);
void stage_rot(struct stage *stage, unsigned drive, const char *name, uint64_t page);

#endif
