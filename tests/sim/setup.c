#include "tests/sim/setup.h"

#include <errno.h>

int setup_begin(void **state)
{
    *state = own_zeros(sizeof(struct setup));
    hooks.now_ms = 1000000;
    hooks.refuse_memory = NULL;
    hooks.slow = 0;
    return 0;
}

static void forget_saved(struct setup *setup)
{
    for (size_t i = 0; i < MACHINE_DRIVES; i++)
        drive_free(setup->saved[i]);
}

int setup_end(void **state)
{
    struct setup *setup = *state;
    setup_cut_power(setup);
    config_free(&setup->fixture.config);
    machine_free(setup->machine);
    forget_saved(setup);
    own_free(setup);
    sectors_release(0);
    return 0;
}

static void use_machine(struct setup *setup, struct machine *machine)
{
    setup->machine = machine;
    setup->fixture.options = (struct pool_options){.io = &machine->io, .synchronous = true};
}

void setup_create_drives(struct setup *setup, unsigned drives)
{
    struct config *config = &setup->fixture.config;
    struct drive *fresh[MACHINE_DRIVES];
    struct problem problem;
    assert_int_equal(config_init(config, NULL, &problem), 0);
    for (unsigned i = 0; i < drives; i++) {
        char path[PATH_MAX];
        machine_disk_path(i, path);
        assert_int_equal(config_add_disk(config, path, &problem), 0);
        fresh[i] = drive_new(64 << 20);
    }
    use_machine(setup, machine_new(fresh, drives, 1));
}

void setup_create(struct setup *setup, unsigned data, unsigned parity, unsigned drives)
{
    struct config *config = &setup->fixture.config;
    struct problem problem;
    setup_create_drives(setup, drives);
    config->data = data;
    config->parity = parity;
    assert_int_equal(pool_create(&setup->fixture.options, config, NULL, &problem), 0);
    assert_true(setup_mount(setup, 0));
}

static void reboot_from(struct setup *setup, struct drive *const *drives)
{
    struct machine *old = setup->machine;
    struct drive *copies[MACHINE_DRIVES];
    for (unsigned i = 0; i < old->count; i++) {
        copies[i] = drive_copy(drives[i]);
        drive_cut_power(copies[i], FATE_DROPPED, &old->rng);
    }
    const char *misuse = old->misuse;
    old->before = NULL;
    if (setup->fixture.pool)
        pool_close(setup->fixture.pool);
    setup->fixture.pool = NULL;
    use_machine(setup, machine_new(copies, old->count, rng_next(&old->rng)));
    machine_free(old);
    if (misuse)
        fail_msg("%s", misuse);
}

void setup_cut_power(struct setup *setup)
{
    reboot_from(setup, setup->machine->drives);
}

void setup_save(struct setup *setup)
{
    forget_saved(setup);
    for (unsigned i = 0; i < setup->machine->count; i++)
        setup->saved[i] = drive_copy(setup->machine->drives[i]);
}

void setup_restore(struct setup *setup)
{
    reboot_from(setup, setup->saved);
}

int setup_open(struct setup *setup, uint32_t away, struct problem *problem)
{
    struct fixture *fixture = &setup->fixture;
    assert_null(fixture->pool);
    setup->machine->unplugged = away;
    const int error = pool_open(&fixture->options, &fixture->config, &fixture->pool, problem);
    fixture->files = error ? NULL : pool_files(fixture->pool);
    return error;
}

bool setup_mount(struct setup *setup, uint32_t away)
{
    assert_null(setup->fixture.pool);
    setup->machine->unplugged = away;
    return fixture_open(&setup->fixture);
}

void setup_put(struct setup *setup, const char *name, size_t size, uint64_t seed)
{
    fixture_put(&setup->fixture, name, size, seed);
    assert_int_equal(files_commit(setup->fixture.files), 0);
}

bool setup_has(struct setup *setup, const char *name)
{
    struct inode inode;
    const int error = files_lookup(setup->fixture.files, ROOT_INODE, name, &inode);
    assert_true(!error || error == -ENOENT);
    return !error;
}

struct node *setup_file(const struct setup *setup, unsigned drive, const char *name)
{
    const uint32_t number = machine_find(setup->machine, drive, name);
    assert_int_not_equal(number, 0);
    return &setup->machine->drives[drive]->nodes[number];
}

void setup_rot(struct setup *setup, unsigned drive, const char *name, uint64_t page)
{
    assert_true((page + 1) * SECTOR <= setup_file(setup, drive, name)->size);
    drive_rot(setup->machine->drives[drive], machine_find(setup->machine, drive, name),
              page * SECTOR + page * 997 % SECTOR);
}
