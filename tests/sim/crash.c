/* Crash points, and what must hold after each. */
#include <stdio.h>
#include <string.h>

#include "tests/sim/hooks.h"
#include "tests/sim/scenario.h"

/* A drive just before a call changed it. */
struct crash_point {
    struct drive *image;
    unsigned drive;
    uint64_t batch, number;
    struct knowledge known; /* its states are the story's, and may have moved */
};

void crash_note_point(struct story *story, unsigned drive)
{
    session_note_config(story);
    story->points = own_resize(story->points, (story->point_count + 1) * sizeof *story->points);
    story->points[story->point_count++] =
        (struct crash_point){drive_copy(story->machine->drives[drive]), drive, hooks.batch,
                             ++story->point, story->known};
}

/*
 * The calls of one batch ran here in turn, but real disks work side by side. So every other drive
 * may be anywhere in its part of the batch.
 */
static const struct drive *drive_at(const struct story *story, size_t index, unsigned drive,
                                    struct dice *dice)
{
    const struct crash_point *points = story->points;
    size_t from = index, to = index;
    if (index < story->point_count && points[index].drive != drive) {
        while (from && points[from - 1].batch == points[index].batch)
            from--;
        while (to < story->point_count && points[to].batch == points[index].batch)
            to++;
    }
    const struct drive *chosen = NULL;
    unsigned choices = 0;
    for (size_t i = from; i < story->point_count; i++) {
        if (points[i].drive != drive)
            continue;
        if (dice_one_in(dice, ++choices))
            chosen = points[i].image;
        if (i >= to)
            return chosen;
    }
    return dice_one_in(dice, ++choices) ? story->machine->drives[drive] : chosen;
}

static struct machine *machine_at(const struct story *story, size_t index, struct dice *dice)
{
    struct drive *drives[MACHINE_DRIVES];
    for (unsigned i = 0; i < story->machine->count; i++)
        drives[i] = drive_copy(drive_at(story, index, i, dice));
    return machine_new(drives, story->machine->count, dice_next(dice));
}

static void cut_power(struct story *story)
{
    const enum fate common = story_roll(story, FATES);
    const bool alike = dice_one_in(&story->dice, 2);
    story_trace(story, "  the power fails");
    for (unsigned i = 0; i < story->machine->count; i++)
        drive_cut_power(story->machine->drives[i], alike ? common : story_roll(story, FATES),
                        &story->dice);
}

/* Plugs all drives in, and then takes away up to as many as the pool must survive. */
static void choose_drives(struct story *story, bool most)
{
    struct machine *machine = story->machine;
    const unsigned count = most ? machine->count : story_roll(story, story->known.least_parity + 1);
    uint32_t gone = 0;
    for (unsigned i = 0; i < count; i++) {
        const uint32_t drive = bit(story_roll(story, machine->count)) & story->known.listed;
        gone |= session_can_spare(story, gone | drive) ? drive : 0;
    }
    machine->unplugged = 0;
    for (unsigned i = 0; i < machine->count; i++) {
        if (gone & bit(i))
            machine_unplug(machine, i, story_roll(story, FATES));
    }
    story_trace(story, "  drives %#x are away", gone);
}

static void expect_no_shards(const struct story *story)
{
    for (unsigned i = 0; i < story->machine->count; i++) {
        const uint32_t folder = machine_find(story->machine, i, SHARDS_FOLDER);
        const struct names *names = &story->machine->drives[i]->nodes[folder].seen;
        if (story->members & bit(i) && names->count)
            story_fail(story, "an empty pool keeps %s on drive %u", names->items[0].text, i);
    }
}

void crash_repair_all(struct story *story)
{
    story->doing = "mending the pool";
    story->busy = false;
    session_close(story);
    cut_power(story);
    story->machine->unplugged = 0;
    if (!session_open(story))
        return;
    step_rebuild(story);
    step_finish_errand(story);
    step_rebuild(story);
    step_check(story);
    if (!story->known.tight && (story->known.lacking || story->known.rotten))
        story_fail(story, "a rebuild and a check left the pool degraded");
    story->known.hurt = story->known.tight ? story->known.hurt : 0;
    session_compare(story);
    step_remove_all(story);
    step_rebuild(story);
    hooks.now_ms += UINT64_C(7) * 24 * 3600 * 1000; /* the quarantine of what crashes left */
    step_rebuild(story);
    if (!story->known.may_fork && !story->known.tight)
        expect_no_shards(story);
    session_close(story);
}

/* The pool must not only open, but take new work and keep it while the disks change again. */
static void write_on(struct story *story)
{
    story->doing = "writing after the crash";
    session_start_writing(story);
    if (story->writing) {
        while (story_roll(story, 2) && reclaim_step(story->pool))
            continue;
        step_write(story);
        session_commit(story);
    }
    session_close(story);
    cut_power(story);
    choose_drives(story, true);
    session_open(story);
}

/* Other drives may be ahead of the point, so the states are all that the step came to. */
static struct knowledge known_at(const struct story *story, size_t index)
{
    struct knowledge known = index < story->point_count ? story->points[index].known : story->known;
    known.state_count = story->known.state_count;
    known.states = own_copy(story->known.states, known.state_count * sizeof *known.states);
    return known;
}

static void tell_epilogue(const struct story *story, size_t index)
{
    const struct hooks saved = hooks;
    const size_t mark = sectors_mark();
    struct story epilogue = {
        .plan = story->plan,
        .totals = story->totals,
        .seed = story->seed,
        .doing = "opening after the crash",
        .known = known_at(story, index),
        .point = index < story->point_count ? story->points[index].number : story->point,
        .fault_point = story->fault_point,
    };
    hooks.refuse_memory = NULL;
    hooks.context = &epilogue;
    epilogue.dice.seed = noise_at(story->seed, epilogue.point + (index == story->point_count));
    epilogue.machine = machine_at(story, index, &epilogue.dice);
    cut_power(&epilogue);
    choose_drives(&epilogue, dice_one_in(&epilogue.dice, 2));
    const unsigned depth = story_roll(&epilogue, 24);
    if (session_open(&epilogue) && depth < 3)
        write_on(&epilogue);
    if (!epilogue.ended && depth == 0)
        crash_repair_all(&epilogue);
    session_close(&epilogue);
    if (epilogue.machine->misuse)
        story_fail(&epilogue, "%s", epilogue.machine->misuse);
    model_clear(&epilogue.model);
    own_free(epilogue.known.states);
    machine_free(epilogue.machine);
    sectors_release(mark);
    hooks.now_ms = saved.now_ms;
    hooks.context = saved.context;
    hooks.refuse_memory = saved.refuse_memory;
}

void crash_try_now(struct story *story)
{
    tell_epilogue(story, story->point_count);
}

/* The old process is closed down on drives that are then thrown away. */
static void crash_at(struct story *story, size_t index)
{
    struct machine *old = story->machine, *next = machine_at(story, index, &story->dice);
    const struct knowledge known = known_at(story, index);
    story_trace(story, "  the process dies at point %zu of the step", index);
    next->before = old->before;
    next->context = old->context;
    old->before = NULL;
    story->faulted = true;
    session_close(story);
    machine_free(old);
    own_free(story->known.states);
    story->known = known;
    story->machine = next;
    if (story_roll(story, 3))
        cut_power(story);
    choose_drives(story, story->rebooting && story_roll(story, 4));
    story->totals->crashes++;
}

void crash_try_points(struct story *story, bool for_real)
{
    for (size_t i = 0; i < story->point_count; i++) {
        if (!plan_tries(story->plan, story->seed, story->points[i].number))
            continue;
        tell_epilogue(story, i);
        story->totals->points++;
    }
    /* A step ends with its commit, and a commit that reached only some disks is the hard case. */
    const size_t reach = story_roll(story, 3) ? 2 * story->machine->count : story->point_count;
    const size_t back = story_roll(story, min_u64(reach, story->point_count) + 1);
    if (for_real)
        crash_at(story, story->point_count - back);
    while (story->point_count)
        drive_free(story->points[--story->point_count].image);
}
