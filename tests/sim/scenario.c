#include "tests/sim/scenario.h"

#include <errno.h>
#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "tests/sim/hooks.h"

enum {
    ROOMY_DRIVE = 64 << 20,
    TIGHT_DRIVE = 7 << 19,
    STORY_SECONDS = 500, /* one that takes longer has met a deadlock */
    SPARE_DRIVES = 1,
    STEPS_AFTER_FAULT = 4,
    CALLS_SHOWN = 30, /* before the point that is being replayed */
    MOST_KINDS = 64
};

static const struct shape shapes[] = {
    {"cauchy", 1, 1, 2}, {"cauchy", 2, 1, 3}, {"cauchy", 2, 2, 4}, {"cauchy", 4, 2, 6},
    {"cauchy", 2, 1, 5}, {"gz", 3, 2, 5},     {"cauchy", 2, 2, 7}, {"reed-solomon", 2, 3, 5},
};

void story_trace(const struct story *story, const char *format, ...)
{
    if (!story->plan->verbose)
        return;
    va_list arguments;
    va_start(arguments, format);
    vprintf(format, arguments);
    va_end(arguments);
    putchar('\n');
}

void story_trace_call(const struct story *story, const struct call *call, const char *what)
{
    static const char *const kinds[] = {"open",  "read", "look at", "create in",
                                        "write", "sync", "trim",    "change a name in"};
    story_trace(story, "    %s at point %" PRIu64 ": %s %s on drive %u", what, story->point,
                kinds[call->kind], call->name, call->drive);
}

void story_fail(const struct story *story, const char *format, ...)
{
    static const char *const trials[] = {"power", "io", "memory"};
    const struct shape *shape = &story->known.shape;
    const uint64_t point = story->fault_point ? story->fault_point : story->point;
    va_list arguments;
    printf("FAILED on %s %u+%u over %u disks, in \"%s\": ", shape->code, shape->data, shape->parity,
           shape->disks, story->doing);
    va_start(arguments, format);
    vprintf(format, arguments);
    va_end(arguments);
    printf("\nreplay: simulate %s --seed %" PRIu64 " --steps %u --point %" PRIu64 " -v\n",
           trials[story->plan->trial], story->seed, story->plan->steps, point);
    fflush(stdout);
    _exit(EXIT_FAILURE);
}

static int before_call(void *context, const struct call *call)
{
    struct story *story = context;
    const struct plan *plan = story->plan;
    if (story->read_only && call->kind >= CALL_CREATE)
        story_fail(story, "a read-only pool changed %s on drive %u", call->name, call->drive);
    if (plan->trial == TRIAL_POWER && call->kind >= CALL_CREATE) {
        crash_note_point(story, call->drive);
        if (story->point <= plan->only && story->point + CALLS_SHOWN > plan->only)
            story_trace_call(story, call, "next");
    }
    if (outage_strikes(story, call))
        return -EIO;
    if (plan->ignored_sync && call->kind == CALL_SYNC && strstr(call->name, plan->ignored_sync))
        return CALL_IGNORED;
    return plan->trial == TRIAL_IO ? fault_of_call(story, call) : 0;
}

static bool refuse_memory(void *context)
{
    return fault_of_allocation(context);
}

static void sealing(void *context)
{
    session_note_state(context);
}

static void slept(void *context)
{
    outage_end_if_awaited(context);
}

/* Each story leaves out some kinds of step and favours others, so that rare runs of them occur. */
struct menu {
    const struct step *steps[MOST_KINDS];
    unsigned weights[MOST_KINDS], count, total;
    unsigned crash_odds;
};

static void menu_add(struct menu *menu, const struct step *steps, struct dice *dice)
{
    static const unsigned factors[] = {0, 1, 1, 1, 2, 4};
    for (const struct step *step = steps; step->name; step++) {
        const unsigned factor = factors[dice_roll(dice, COUNT(factors))];
        menu->steps[menu->count] = step;
        menu->weights[menu->count] = step->weight * (factor || step->weight < 10 ? factor : 1);
        menu->total += menu->weights[menu->count++];
    }
}

static const struct step *menu_pick(const struct menu *menu, struct story *story)
{
    for (;;) {
        unsigned left = story_roll(story, menu->total), i = 0;
        while (left >= menu->weights[i])
            left -= menu->weights[i++];
        if (menu->steps[i]->need == NEED_NOTHING || story->writing)
            return menu->steps[i];
    }
}

static void step_open(struct story *story)
{
    if (!session_open(story))
        return;
    story->mounted = story_roll(story, 2);
    session_start_writing(story);
}

static void take_step(struct story *story, const struct menu *menu)
{
    static const struct step opening = {"open", 0, NEED_NOTHING, step_open};
    const struct step *step = story->pool ? menu_pick(menu, story) : &opening;
    story->doing = step->name;
    story_trace(story, "%s, after point %" PRIu64, step->name, story->point);
    hooks.refuse_memory = story->plan->trial == TRIAL_MEMORY ? refuse_memory : NULL;
    step->take(story);
    hooks.refuse_memory = NULL;
    if (story->machine->misuse)
        story_fail(story, "%s", story->machine->misuse);
    story->totals->steps++;
    truth_check(story);
    const bool crashes =
        story->rebooting && step == &opening
            ? story_roll(story, 6)
            : dice_one_in(&story->dice, menu->crash_odds * (story->point_count ? 1 : 4));
    crash_try_points(story, story->blackout || (crashes && !story->ended && !story->fault_point));
    story->blackout = false;
}

static void begin(struct story *story)
{
    struct knowledge *known = &story->known;
    struct drive *drives[MACHINE_DRIVES];
    known->shape = shapes[story->seed % COUNT(shapes)];
    known->least_parity = known->shape.parity;
    known->listed = bit(known->shape.disks) - 1;
    known->tight = dice_one_in(&story->dice, 7);
    story->busy = dice_one_in(&story->dice, 2);
    story->rebooting = dice_one_in(&story->dice, 4);
    story->large = known->tight || dice_one_in(&story->dice, 4);
    for (unsigned i = 0; i < known->shape.disks + SPARE_DRIVES; i++)
        drives[i] = drive_new(known->tight ? TIGHT_DRIVE + i * (256u << 10) : ROOMY_DRIVE);
    story->machine =
        machine_new(drives, known->shape.disks + SPARE_DRIVES, dice_next(&story->dice));
    hooks.now_ms = 1000000;
    hooks.context = story;
    hooks.sealing = sealing;
    hooks.slept = slept;
    session_create(story);
    story->machine->before = before_call;
    story->machine->context = story;
}

static void end(struct story *story)
{
    story->machine->before = NULL;
    if (story->pool && !story->ended)
        session_compare(story);
    if (!story->ended && (!story->fault_point || story->fault_point % 8 == 0))
        crash_repair_all(story);
    session_close(story);
    if (story->machine->misuse)
        story_fail(story, "%s", story->machine->misuse);
    model_clear(&story->model);
    backup_forget(story);
    machine_free(story->machine);
    own_free(story->known.states);
    own_free(story->points);
    sectors_release(0);
}

/* Returns how many points it has. */
static uint64_t tell_once(const struct plan *plan, uint64_t seed, struct totals *totals)
{
    struct story story = {
        .plan = plan, .totals = totals, .seed = seed, .dice = {seed, 0}, .doing = "init"};
    const long allocated = hooks.allocated;
    struct menu menu = {.crash_odds = 4u << story_roll(&story, 4)};
    menu_add(&menu, steps_files, &story.dice);
    menu_add(&menu, steps_care, &story.dice);
    if (story_roll(&story, 2))
        menu_add(&menu, steps_reshape, &story.dice);
    if (story_roll(&story, 4)) {
        menu_add(&menu, steps_returns, &story.dice);
        menu_add(&menu, steps_damage, &story.dice);
        menu_add(&menu, steps_openers, &story.dice);
    }
    alarm(STORY_SECONDS);
    begin(&story);
    for (unsigned i = 0; i < plan->steps && !story.ended && !story.fault_point; i++)
        take_step(&story, &menu);
    for (unsigned i = 0; i < STEPS_AFTER_FAULT && !story.ended && story.fault_point; i++)
        take_step(&story, &menu);
    if (story.fault_point && !story.ended) {
        if (story.pool)
            session_commit(&story);
        crash_try_now(&story);
    }
    end(&story);
    if (hooks.allocated > allocated)
        story_fail(&story, "%ld blocks of memory were never freed", hooks.allocated - allocated);
    return story.point;
}

bool plan_tries(const struct plan *plan, uint64_t seed, uint64_t point)
{
    return plan->only ? point == plan->only : noise_at(~seed, point) % plan->every == 0;
}

/* A fault changes all that follows it, so for each the story is told anew. */
void story_tell(const struct plan *plan, uint64_t seed, struct totals *totals)
{
    const uint64_t points = tell_once(plan, seed, totals);
    totals->stories++;
    for (struct plan one = *plan;
         plan->trial != TRIAL_POWER && ++one.only <= points && !plan->only;) {
        if (plan_tries(plan, seed, one.only)) {
            struct totals again = {0};
            tell_once(&one, seed, &again);
            totals->tallies[TALLY_STATUS] += again.tallies[TALLY_STATUS];
            totals->points++;
        }
    }
}
