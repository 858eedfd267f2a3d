/*
 * A `setup` is a fixture on the simulator's drives, for unit tests that arrange one situation. The
 * fixture's calls on files and jobs work; its calls on paths do not. Every call asserts that it
 * worked.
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

struct setup {
    struct fixture fixture;
    struct machine *machine;
    struct drive *saved[MACHINE_DRIVES];
};

/* cmocka's setup and teardown. The state is a struct setup with no pool yet. */
int setup_begin(void **state);
int setup_end(void **state);
#define setup_test(test) cmocka_unit_test_setup_teardown(test, setup_begin, setup_end)

/* Makes so many empty drives, and lists their disks in the config. */
void setup_create_drives(struct setup *setup, unsigned drives);

/* Creates a pool on so many drives, and opens it for writing. */
void setup_create(struct setup *setup, unsigned data, unsigned parity, unsigned drives);

/* Ends the process, if the pool is open, and drops all that was not synced. */
void setup_cut_power(struct setup *setup);

/* Opens the pool without the drives in the mask, and writes nothing. Returns the error. */
int setup_open(struct setup *setup, uint32_t away, struct problem *problem);

/* The same, but it must work. Returns whether the pool can be written. */
bool setup_mount(struct setup *setup, uint32_t away);

/* Remembers the drives as they are, and goes back to that as after a power cut. */
void setup_save(struct setup *setup);
void setup_restore(struct setup *setup);

/* Makes a file of a seed's noise, and commits. */
void setup_put(struct setup *setup, const char *name, size_t size, uint64_t seed);
bool setup_has(struct setup *setup, const char *name);

/* These take the name of a file in a drive's disk. */
struct node *setup_file(const struct setup *setup, unsigned drive, const char *name);
void setup_rot(struct setup *setup, unsigned drive, const char *name, uint64_t page);

#endif
