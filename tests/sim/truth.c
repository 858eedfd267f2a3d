/*
 * Whether `status` is true. Asking commits, and would leave no step anything uncommitted to meet.
 * So a child process asks, and takes drives away, and the story goes on without it.
 */
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include "fs/repair/lost_pages.h"
#include "tests/sim/hooks.h"
#include "tests/sim/scenario.h"

enum {
    CHECK_SECONDS = 100,
    FAULTS_A_CHECK = 16
};

static json_t *ask(struct story *story)
{
    struct problem problem;
    json_t *status = NULL;
    if (job_status(story->pool, &(struct progress){0}, &status, &problem) < 0)
        story_fail(story, "status gave: %s", problem.text);
    if (story->plan->verbose)
        story_trace(story, "  status: %s", json_dumps(status, 0));
    return status;
}

/* The drives that it calls online, and that have no damage which only a read can find. */
static uint32_t online_drives(const struct story *story, const json_t *status)
{
    const json_t *disks = json_object_get(status, "disks");
    uint32_t drives = 0;
    for (size_t i = 0; i < json_array_size(disks); i++) {
        const json_t *disk = json_array_get(disks, i);
        const char *path = json_string_value(json_object_get(disk, "path"));
        if (strcmp(json_string_value(json_object_get(disk, "state")), "online") == 0)
            drives |= bit((unsigned)(path[strlen("/d")] - '0'));
    }
    return drives & ~story->known.rotten;
}

/* ---- lost_files ---- */

/* Returns a mask of places. */
static uint32_t find_unreadable(struct story *story)
{
    uint32_t places = 0;
    for (unsigned place = 0; place < MODEL_PLACES; place++) {
        const struct item *item = model_item(&story->model, place);
        if (!item || !item->size)
            continue;
        uint8_t *bytes = own_resize(NULL, item->size);
        const ssize_t got = files_read(story->files, item->number, bytes, item->size, 0);
        if (got == -EIO)
            places |= bit(place);
        else if ((uint64_t)got != item->size || memcmp(bytes, item->bytes, item->size) != 0)
            story_fail(story, "inode %llu gave neither its bytes nor EIO",
                       (unsigned long long)item->number);
        own_free(bytes);
    }
    return places;
}

static uint32_t find_listed(const struct story *story, const json_t *status)
{
    const json_t *lost = json_object_get(status, "lost_files");
    uint32_t places = 0;
    for (unsigned place = 0; place < MODEL_PLACES; place++) {
        const unsigned directory = place / MODEL_NAMES;
        char path[16];
        snprintf(path, sizeof path, "%s%s/%s", directory ? "/" : "",
                 directory ? model_directory_names[directory] : "", model_name(place));
        for (size_t i = 0; i < json_array_size(lost); i++)
            places |= strcmp(json_string_value(json_array_get(lost, i)), path) ? 0 : bit(place);
    }
    if (bit_count(places) != json_array_size(lost))
        story_fail(story, "status lists a lost file that is none: %s", json_dumps(lost, 0));
    return places;
}

/* Rot and wrong parity are known only once a read has met them, so then it is asked again. */
static void check_lost_files(struct story *story, const json_t *status)
{
    const uint32_t unreadable = find_unreadable(story);
    uint32_t listed = find_listed(story, status);
    if (unreadable & ~listed && story->known.rotten & ~story->machine->unplugged)
        listed = find_listed(story, ask(story));
    if (listed != unreadable)
        story_fail(story, "without drives %#x, status calls files %#x lost, but %#x are",
                   story->machine->unplugged, listed, unreadable);
}

/* ---- tolerance ---- */

/* Each drive with damage that status cannot know of is one of the drives that it may lose. */
static void check_tolerance(const struct story *story, unsigned tolerance)
{
    const struct machine *machine = story->machine;
    const uint32_t here = story->known.listed & ~machine->unplugged;
    const uint32_t unseen = story->known.rotten & here;
    char doing[80];
    struct story copy = {.plan = story->plan,
                         .totals = story->totals,
                         .seed = story->seed,
                         .doing = doing,
                         .known = story->known,
                         .point = story->point,
                         .fault_point = story->fault_point};
    struct drive *drives[MACHINE_DRIVES];
    for (unsigned i = 0; i < machine->count; i++) {
        drives[i] = drive_copy(machine->drives[i]);
        drive_cut_power(drives[i], FATE_DROPPED, &copy.dice);
    }
    copy.machine = machine_new(drives, machine->count, 0);
    for (uint32_t gone = 0; gone <= here && !copy.ended; gone++) {
        if (gone & ~here || bit_count(gone) != tolerance || unseen & ~gone)
            continue;
        snprintf(doing, sizeof doing, "reading without drives %#x, at tolerance %u", gone,
                 tolerance);
        copy.machine->unplugged = machine->unplugged | gone;
        session_open(&copy);
        session_close(&copy);
    }
}

static void check_not_understated(const struct story *story, unsigned tolerance)
{
    const unsigned hurt = bit_count(story->members & ~session_sound_drives(story));
    if (tolerance + hurt < story->known.least_parity)
        story_fail(story, "status says tolerance %u, with only %u drives away or damaged",
                   tolerance, hurt);
}

static void check(struct story *story)
{
    struct machine *machine = story->machine;
    machine->before = NULL;
    story->doing = "checking status";
    const json_t *status = ask(story);
    const unsigned tolerance = (unsigned)json_integer_value(json_object_get(status, "tolerance"));
    const bool committed = story->writing && !files_commit(story->files);
    if (committed)
        session_commit(story);
    if (pool_reloads(story->pool) != story->reloads)
        session_adopt(story);
    /* It promises nothing while it doubts a disk that was put back. */
    if (committed && !story->faulted && !story->outage.drives && !health_is_unverified(story->pool))
        check_not_understated(story, tolerance);
    if (tolerance || session_can_spare(story, machine->unplugged))
        check_tolerance(story, tolerance);
    check_lost_files(story, status);

    /* With more drives gone than the pool can spare, it has files to list. One keeps the names. */
    const uint32_t online = online_drives(story, status);
    const uint32_t gone = story_roll(story, bit(machine->count)) & ~(online & -online);
    for (unsigned i = 0; i < machine->count && online; i++) {
        if (gone & bit(i))
            machine_unplug(machine, i, FATE_DROPPED);
    }
    check_lost_files(story, ask(story));
}

static bool is_due(const struct story *story)
{
    if (!story->pool || story->ended || story->blackout || !session_sound_drives(story))
        return false;
    if (story->plan->trial == TRIAL_POWER)
        return plan_tries(story->plan, story->seed, story->point);
    return story->fault_point && story->fault_point % FAULTS_A_CHECK == 0 &&
           !files_commit_error(story->files);
}

void truth_check(struct story *story)
{
    int status = 0;
    if (!is_due(story))
        return;
    story_count(story, TALLY_STATUS);
    const pid_t child = fork();
    if (child == 0) {
        alarm(CHECK_SECONDS);
        hooks.refuse_memory = NULL;
        check(story);
        _exit(EXIT_SUCCESS);
    }
    if (child < 0 || waitpid(child, &status, 0) < 0 || WIFSIGNALED(status))
        story_fail(story, "the check of status crashed, hung or could not start");
    if (status)
        _exit(EXIT_FAILURE);
}
