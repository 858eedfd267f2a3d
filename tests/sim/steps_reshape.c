/* Compacting, and changing the pool's members and its code. */
#include <string.h>

#include "fs/reshape/compact.h"
#include "tests/sim/scenario.h"

void step_compact(struct scenario *scenario)
{
    session_job(scenario, json_pack("{s:s}", "command", "compact"));
}

void step_compact_in_background(struct scenario *scenario)
{
    for (unsigned steps = 3; steps > 0 && compact_step(scenario->pool, false) > 0; steps--)
        continue;
}

static json_t *request_for(const struct reshape *reshape)
{
    char old[PATH_MAX], new[PATH_MAX];
    machine_disk_path(reshape->old, old);
    machine_disk_path(reshape->new, new);
    if (strcmp(reshape->command, "restripe") == 0)
        return json_pack("{s:s, s:i, s:i, s:s}", "command", reshape->command, "data",
                         reshape->shape.data, "parity", reshape->shape.parity, "code",
                         reshape->shape.code);
    if (strcmp(reshape->command, "disk replace") == 0)
        return json_pack("{s:s, s:s, s:s}", "command", reshape->command, "old", old, "new", new);
    return json_pack("{s:s, s:s}", "command", reshape->command, "path",
                     strcmp(reshape->command, "disk add") == 0 ? new : old);
}

/* A drive that is no longer listed is no longer the pool's concern. */
static void end_reshape(struct scenario *scenario)
{
    struct knowledge *known = &scenario->known;
    if (known->reshape.shape.code) {
        known->shape = known->reshape.shape;
        known->least_parity = known->shape.parity;
    }
    known->reshape.command = NULL;
    known->lacking &= known->listed;
    known->rotten &= known->listed;
    known->hurt &= known->listed;
    scenario->machine->unplugged &= known->listed;
}

void step_finish_reshape(struct scenario *scenario)
{
    const struct reshape reshape = scenario->known.reshape;
    if (!reshape.command)
        return;
    /* Nobody names the mount point of a drive that is not mounted. */
    const bool comes =
        strcmp(reshape.command, "disk add") == 0 || strcmp(reshape.command, "disk replace") == 0;
    if (comes && scenario->machine->unplugged & bit(reshape.new))
        return;
    scenario_trace(scenario, "  %s: drive %u, drive %u, %u+%u", reshape.command, reshape.old,
                   reshape.new, reshape.shape.data, reshape.shape.parity);
    const bool removed =
        strcmp(reshape.command, "disk remove") == 0 && !(scenario->known.listed & bit(reshape.old));
    const bool hindered = !session_is_sound(scenario) || scenario->machine->unplugged;
    /* A disk that does not work is replaced by one that starts out with nothing. */
    if (strcmp(reshape.command, "disk replace") == 0 && hindered)
        scenario->known.lacking |= bit(reshape.old) | bit(reshape.new);
    scenario->may_refuse = hindered;
    if (removed || session_job(scenario, request_for(&reshape)) == EXIT_CLEAN)
        end_reshape(scenario);
    else if (!hindered && !scenario->faulted && !scenario->known.tight)
        scenario_fail(scenario, "%s did not finish on a sound pool", reshape.command);
    scenario->may_refuse = false;
}

static unsigned pick_among(struct scenario *scenario, uint32_t drives)
{
    for (;;) {
        const unsigned drive = scenario_roll(scenario, scenario->machine->count);
        if (drives & bit(drive))
            return drive;
    }
}

static uint32_t spare_drives(const struct scenario *scenario)
{
    return (bit(scenario->machine->count) - 1) & ~scenario->known.listed;
}

static void begin_reshape(struct scenario *scenario, const struct reshape *reshape)
{
    if (!scenario->known.reshape.command)
        scenario->known.reshape = *reshape;
    backup_forget(scenario);
    step_finish_reshape(scenario);
}

static unsigned empty_a_spare(struct scenario *scenario)
{
    const unsigned drive = pick_among(scenario, spare_drives(scenario));
    machine_remove(scenario->machine, drive, "");
    return drive;
}

static void step_add(struct scenario *scenario)
{
    if (spare_drives(scenario))
        begin_reshape(scenario, &(struct reshape){"disk add", .new = empty_a_spare(scenario)});
}

static void step_replace(struct scenario *scenario)
{
    const unsigned old = pick_among(scenario, scenario->members);
    if (spare_drives(scenario))
        begin_reshape(scenario,
                      &(struct reshape){"disk replace", old, .new = empty_a_spare(scenario)});
}

static void step_take_out(struct scenario *scenario)
{
    const struct shape *shape = &scenario->known.shape;
    if (bit_count(scenario->members) > shape->data + shape->parity)
        begin_reshape(scenario, &(struct reshape){"disk remove",
                                                  .old = pick_among(scenario, scenario->members)});
}

static void step_restripe(struct scenario *scenario)
{
    struct knowledge *known = &scenario->known;
    const unsigned count = bit_count(scenario->members);
    if (known->reshape.command || !session_is_sound(scenario))
        return;
    struct shape shape = {.parity = 1 + scenario_roll(scenario, min_u64(count - 1, 3)),
                          .disks = count};
    shape.data = 1 + scenario_roll(scenario, min_u64(count - shape.parity, 4));
    shape.code =
        shape.parity == 2 && shape.data > 1 && scenario_roll(scenario, 2) ? "gz" : "cauchy";
    known->least_parity = (unsigned)min_u64(known->least_parity, shape.parity);
    known->shape.parity = (unsigned)max_u64(known->shape.parity, shape.parity);
    begin_reshape(scenario, &(struct reshape){"restripe", .shape = shape});
}

const struct step steps_reshape[] = {
    {"compact", 2, NEED_WRITING, step_compact},
    {"compact in the background", 2, NEED_WRITING, step_compact_in_background},
    {"add a disk", 1, NEED_WRITING, step_add},
    {"replace a disk", 2, NEED_WRITING, step_replace},
    {"take a disk out", 2, NEED_WRITING, step_take_out},
    {"restripe", 2, NEED_WRITING, step_restripe},
    {"finish a change", 3, NEED_WRITING, step_finish_reshape},
    {0},
};
