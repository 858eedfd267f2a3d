/*
 * Checks that what `status` reports is true. `status` commits, so later steps would never meet
 * uncommitted data. A child process therefore runs it and takes drives away, and the scenario goes
 * on untouched.
 */
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include "fs/repair/health.h"
#include "tests/sim/hooks.h"
#include "tests/sim/scenario.h"

enum {
    CHECK_SECONDS = 100,
    FAULTS_A_CHECK = 16
};

static json_t *ask(struct scenario *scenario)
{
    struct problem problem;
    json_t *status = NULL;
    if (job_status(scenario->pool, &(struct progress){0}, &status, &problem) < 0)
        scenario_fail(scenario, "status gave: %s", problem.text);
    if (scenario->plan->verbose)
        scenario_trace(scenario, "  status: %s", json_dumps(status, 0));
    return status;
}

/* The drives that it calls online, and that have no damage which only a read can find. */
static uint32_t online_drives(const struct scenario *scenario, const json_t *status)
{
    const json_t *disks = json_object_get(status, "disks");
    uint32_t drives = 0;
    for (size_t i = 0; i < json_array_size(disks); i++) {
        const json_t *disk = json_array_get(disks, i);
        const char *path = json_string_value(json_object_get(disk, "path"));
        if (strcmp(json_string_value(json_object_get(disk, "state")), "online") == 0)
            drives |= bit((unsigned)(path[strlen("/d")] - '0'));
    }
    return drives & ~scenario->known.rotten;
}

/* ---- lost_files ---- */

/* Returns a mask of places. */
static uint32_t find_unreadable(struct scenario *scenario)
{
    uint32_t places = 0;
    for (unsigned place = 0; place < MODEL_PLACES; place++) {
        const struct item *item = model_item(&scenario->model, place);
        if (!item || !item->size)
            continue;
        uint8_t *bytes = own_resize(NULL, item->size);
        const ssize_t got = files_read(scenario->files, item->number, bytes, item->size, 0);
        if (got == -EIO)
            places |= bit(place);
        else if ((uint64_t)got != item->size || memcmp(bytes, item->bytes, item->size) != 0)
            scenario_fail(scenario, "inode %llu gave neither its bytes nor EIO",
                          (unsigned long long)item->number);
        own_free(bytes);
    }
    return places;
}

static uint32_t find_listed(const struct scenario *scenario, const json_t *status)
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
        scenario_fail(scenario, "status lists a lost file that is none: %s", json_dumps(lost, 0));
    return places;
}

/* Rot and wrong parity are known only once a read has met them, so then it is asked again. */
static void check_lost_files(struct scenario *scenario, const json_t *status)
{
    const uint32_t unreadable = find_unreadable(scenario);
    uint32_t listed = find_listed(scenario, status);
    if (unreadable & ~listed && scenario->known.rotten & ~scenario->machine->unplugged)
        listed = find_listed(scenario, ask(scenario));
    if (listed != unreadable)
        scenario_fail(scenario, "without drives %#x, status calls files %#x lost, but %#x are",
                      scenario->machine->unplugged, listed, unreadable);
}

/* ---- tolerance ---- */

/* Each drive with damage that status cannot know of is one of the drives that it may lose. */
static void check_tolerance(const struct scenario *scenario, unsigned tolerance)
{
    const struct machine *machine = scenario->machine;
    const uint32_t here = scenario->known.listed & ~machine->unplugged;
    const uint32_t unseen = scenario->known.rotten & here;
    char doing[80];
    struct scenario copy = {.plan = scenario->plan,
                            .totals = scenario->totals,
                            .seed = scenario->seed,
                            .doing = doing,
                            .known = scenario->known,
                            .point = scenario->point,
                            .fault_point = scenario->fault_point};
    struct drive *drives[MACHINE_DRIVES];
    for (unsigned i = 0; i < machine->count; i++) {
        drives[i] = drive_copy(machine->drives[i]);
        drive_cut_power(drives[i], FATE_DROPPED, &copy.rng);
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

static void check_not_understated(const struct scenario *scenario, unsigned tolerance)
{
    const unsigned hurt = bit_count(scenario->members & ~session_sound_drives(scenario));
    if (tolerance + hurt < scenario->known.least_parity)
        scenario_fail(scenario, "status says tolerance %u, with only %u drives away or damaged",
                      tolerance, hurt);
}

static void check(struct scenario *scenario)
{
    struct machine *machine = scenario->machine;
    machine->before = NULL;
    scenario->doing = "checking status";
    const json_t *status = ask(scenario);
    const unsigned tolerance = (unsigned)json_integer_value(json_object_get(status, "tolerance"));
    const bool committed = scenario->writing && !files_commit(scenario->files);
    if (committed)
        session_commit(scenario);
    if (pool_reloads(scenario->pool) != scenario->reloads)
        session_adopt(scenario);
    /* Status promises no tolerance while a disk that was put back is unverified. */
    if (committed && !scenario->faulted && !scenario->outage.drives &&
        !health_is_unverified(scenario->pool))
        check_not_understated(scenario, tolerance);
    if (tolerance || session_can_spare(scenario, machine->unplugged))
        check_tolerance(scenario, tolerance);
    check_lost_files(scenario, status);

    /* With more drives gone than the pool can spare, status has lost files to list. One drive
     * stays, for the catalog. */
    const uint32_t online = online_drives(scenario, status);
    const uint32_t gone = scenario_roll(scenario, bit(machine->count)) & ~(online & -online);
    for (unsigned i = 0; i < machine->count && online; i++) {
        if (gone & bit(i))
            machine_unplug(machine, i, FATE_DROPPED);
    }
    check_lost_files(scenario, ask(scenario));
}

static bool is_due(const struct scenario *scenario)
{
    if (!scenario->pool || scenario->ended || scenario->blackout || !session_sound_drives(scenario))
        return false;
    if (scenario->plan->trial == TRIAL_POWER)
        return plan_tries(scenario->plan, scenario->seed, scenario->point);
    return scenario->fault_point && scenario->fault_point % FAULTS_A_CHECK == 0 &&
           !files_commit_error(scenario->files);
}

void status_check_claims(struct scenario *scenario)
{
    int status = 0;
    if (!is_due(scenario))
        return;
    scenario_count(scenario, COUNT_STATUS);
    const pid_t child = fork();
    if (child == 0) {
        alarm(CHECK_SECONDS);
        hooks.refuse_memory = NULL;
        check(scenario);
        _exit(EXIT_SUCCESS);
    }
    if (child < 0 || waitpid(child, &status, 0) < 0 || WIFSIGNALED(status))
        scenario_fail(scenario, "the check of status crashed, hung or could not start");
    if (status)
        _exit(EXIT_FAILURE);
}
