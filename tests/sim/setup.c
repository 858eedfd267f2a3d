#include "tests/sim/setup.h"

#include <errno.h>

int stage_setup(void **state)
{
    *state = own_zeros(sizeof(struct stage));
    hooks.now_ms = 1000000;
    hooks.refuse_memory = NULL;
    return 0;
}

static void forget_saved(struct stage *stage)
{
    for (size_t i = 0; i < MACHINE_DRIVES; i++)
        drive_free(stage->saved[i]);
}

int stage_teardown(void **state)
{
    struct stage *stage = *state;
    stage_cut_power(stage);
    config_free(&stage->rig.config);
    machine_free(stage->machine);
    forget_saved(stage);
    own_free(stage);
    sectors_release(0);
    return 0;
}

static void use_machine(struct stage *stage, struct machine *machine)
{
    stage->machine = machine;
    stage->rig.options = (struct pool_options){.io = &machine->io, .synchronous = true};
}

void stage_create_drives(struct stage *stage, unsigned drives)
{
    struct config *config = &stage->rig.config;
    struct drive *fresh[MACHINE_DRIVES];
    struct problem problem;
    assert_int_equal(config_init(config, NULL, &problem), 0);
    for (unsigned i = 0; i < drives; i++) {
        char path[PATH_MAX];
        machine_disk_path(i, path);
        assert_int_equal(config_add_disk(config, path, &problem), 0);
        fresh[i] = drive_new(64 << 20);
    }
    use_machine(stage, machine_new(fresh, drives, 1));
}

void stage_create(struct stage *stage, unsigned data, unsigned parity, unsigned drives)
{
    struct config *config = &stage->rig.config;
    struct problem problem;
    stage_create_drives(stage, drives);
    config->data = data;
    config->parity = parity;
    assert_int_equal(pool_create(&stage->rig.options, config, NULL, &problem), 0);
    assert_true(stage_mount(stage, 0));
}

static void reboot_from(struct stage *stage, struct drive *const *drives)
{
    struct machine *old = stage->machine;
    struct drive *copies[MACHINE_DRIVES];
    for (unsigned i = 0; i < old->count; i++) {
        copies[i] = drive_copy(drives[i]);
        drive_cut_power(copies[i], FATE_DROPPED, &old->dice);
    }
    const char *misuse = old->misuse;
    old->before = NULL;
    if (stage->rig.pool)
        pool_close(stage->rig.pool);
    stage->rig.pool = NULL;
    use_machine(stage, machine_new(copies, old->count, dice_next(&old->dice)));
    machine_free(old);
    if (misuse)
        fail_msg("%s", misuse);
}

void stage_cut_power(struct stage *stage)
{
    reboot_from(stage, stage->machine->drives);
}

void stage_save(struct stage *stage)
{
    forget_saved(stage);
    for (unsigned i = 0; i < stage->machine->count; i++)
        stage->saved[i] = drive_copy(stage->machine->drives[i]);
}

void stage_restore(struct stage *stage)
{
    reboot_from(stage, stage->saved);
}

int stage_open(struct stage *stage, uint32_t away, struct problem *problem)
{
    struct rig *rig = &stage->rig;
    assert_null(rig->pool);
    stage->machine->unplugged = away;
    const int error = pool_open(&rig->options, &rig->config, &rig->pool, problem);
    rig->files = error ? NULL : pool_files(rig->pool);
    return error;
}

bool stage_mount(struct stage *stage, uint32_t away)
{
    assert_null(stage->rig.pool);
    stage->machine->unplugged = away;
    return rig_open(&stage->rig);
}

void stage_put(struct stage *stage, const char *name, size_t size, uint64_t seed)
{
    rig_put(&stage->rig, name, size, seed);
    assert_int_equal(files_commit(stage->rig.files), 0);
}

bool stage_has(struct stage *stage, const char *name)
{
    struct inode inode;
    const int error = files_lookup(stage->rig.files, ROOT_INODE, name, &inode);
    assert_true(!error || error == -ENOENT);
    return !error;
}

struct node *stage_file(const struct stage *stage, unsigned drive, const char *name)
{
    const uint32_t number = machine_find(stage->machine, drive, name);
    assert_int_not_equal(number, 0);
    return &stage->machine->drives[drive]->nodes[number];
}

void stage_rot(struct stage *stage, unsigned drive, const char *name, uint64_t page)
{
    assert_true((page + 1) * SECTOR <= stage_file(stage, drive, name)->size);
    drive_rot(stage->machine->drives[drive], machine_find(stage->machine, drive, name),
              page * SECTOR + page * 997 % SECTOR);
}
