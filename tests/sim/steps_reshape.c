/* Compacting, and changing the pool's members and its code. */
#include <string.h>

#include "tests/sim/scenario.h"

void step_compact(struct story *story)
{
    session_job(story, json_pack("{s:s}", "command", "compact"));
}

void step_compact_in_background(struct story *story)
{
    for (unsigned steps = 3; steps > 0 && compact_step(story->pool, false) > 0; steps--)
        continue;
}

static json_t *request_for(const struct errand *errand)
{
    char old[PATH_MAX], new[PATH_MAX];
    machine_disk_path(errand->old, old);
    machine_disk_path(errand->new, new);
    if (strcmp(errand->command, "restripe") == 0)
        return json_pack("{s:s, s:i, s:i, s:s}", "command", errand->command, "data",
                         errand->shape.data, "parity", errand->shape.parity, "code",
                         errand->shape.code);
    if (strcmp(errand->command, "disk replace") == 0)
        return json_pack("{s:s, s:s, s:s}", "command", errand->command, "old", old, "new", new);
    return json_pack("{s:s, s:s}", "command", errand->command, "path",
                     strcmp(errand->command, "disk add") == 0 ? new : old);
}

/* A drive that is no longer listed is no longer the pool's concern. */
static void close_errand(struct story *story)
{
    struct knowledge *known = &story->known;
    if (known->errand.shape.code) {
        known->shape = known->errand.shape;
        known->least_parity = known->shape.parity;
    }
    known->errand.command = NULL;
    known->lacking &= known->listed;
    known->rotten &= known->listed;
    known->hurt &= known->listed;
    story->machine->unplugged &= known->listed;
}

void step_finish_errand(struct story *story)
{
    const struct errand errand = story->known.errand;
    if (!errand.command)
        return;
    /* Nobody names the mount point of a drive that is not mounted. */
    const bool comes =
        strcmp(errand.command, "disk add") == 0 || strcmp(errand.command, "disk replace") == 0;
    if (comes && story->machine->unplugged & bit(errand.new))
        return;
    story_trace(story, "  %s: drive %u, drive %u, %u+%u", errand.command, errand.old, errand.new,
                errand.shape.data, errand.shape.parity);
    const bool removed =
        strcmp(errand.command, "disk remove") == 0 && !(story->known.listed & bit(errand.old));
    const bool hindered = !session_is_sound(story) || story->machine->unplugged;
    /* A disk that does not work is replaced by one that starts out with nothing. */
    if (strcmp(errand.command, "disk replace") == 0 && hindered)
        story->known.lacking |= bit(errand.old) | bit(errand.new);
    story->may_refuse = hindered;
    if (removed || session_job(story, request_for(&errand)) == EXIT_CLEAN)
        close_errand(story);
    else if (!hindered && !story->faulted && !story->known.tight)
        story_fail(story, "%s did not finish on a sound pool", errand.command);
    story->may_refuse = false;
}

static unsigned pick_among(struct story *story, uint32_t drives)
{
    for (;;) {
        const unsigned drive = story_roll(story, story->machine->count);
        if (drives & bit(drive))
            return drive;
    }
}

static uint32_t spare_drives(const struct story *story)
{
    return (bit(story->machine->count) - 1) & ~story->known.listed;
}

static void begin_errand(struct story *story, const struct errand *errand)
{
    if (!story->known.errand.command)
        story->known.errand = *errand;
    backup_forget(story);
    step_finish_errand(story);
}

static unsigned empty_a_spare(struct story *story)
{
    const unsigned drive = pick_among(story, spare_drives(story));
    machine_remove(story->machine, drive, "");
    return drive;
}

static void step_add(struct story *story)
{
    if (spare_drives(story))
        begin_errand(story, &(struct errand){"disk add", .new = empty_a_spare(story)});
}

static void step_replace(struct story *story)
{
    const unsigned old = pick_among(story, story->members);
    if (spare_drives(story))
        begin_errand(story, &(struct errand){"disk replace", old, .new = empty_a_spare(story)});
}

static void step_take_out(struct story *story)
{
    const struct shape *shape = &story->known.shape;
    if (bit_count(story->members) > shape->data + shape->parity)
        begin_errand(story,
                     &(struct errand){"disk remove", .old = pick_among(story, story->members)});
}

static void step_restripe(struct story *story)
{
    struct knowledge *known = &story->known;
    const unsigned count = bit_count(story->members);
    if (known->errand.command || !session_is_sound(story))
        return;
    struct shape shape = {.parity = 1 + story_roll(story, min_u64(count - 1, 3)), .disks = count};
    shape.data = 1 + story_roll(story, min_u64(count - shape.parity, 4));
    shape.code = shape.parity == 2 && shape.data > 1 && story_roll(story, 2) ? "gz" : "cauchy";
    known->least_parity = (unsigned)min_u64(known->least_parity, shape.parity);
    known->shape.parity = (unsigned)max_u64(known->shape.parity, shape.parity);
    begin_errand(story, &(struct errand){"restripe", .shape = shape});
}

const struct step steps_reshape[] = {
    {"compact", 2, NEED_WRITING, step_compact},
    {"compact in the background", 2, NEED_WRITING, step_compact_in_background},
    {"add a disk", 1, NEED_WRITING, step_add},
    {"replace a disk", 2, NEED_WRITING, step_replace},
    {"take a disk out", 2, NEED_WRITING, step_take_out},
    {"restripe", 2, NEED_WRITING, step_restripe},
    {"finish a change", 3, NEED_WRITING, step_finish_errand},
    {0},
};
