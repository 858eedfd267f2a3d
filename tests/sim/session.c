/* Opening and closing a scenario's pool, and judging what it answers. */
#include <errno.h>
#include <inttypes.h>
#include <string.h>

#include "fs/pool/pool.h"
#include "tests/sim/hooks.h"
#include "tests/sim/scenario.h"

static void on_event(void *context, enum event event, const char *text)
{
    (void)event;
    scenario_trace(context, "    xorfs: %s", text);
}

static struct pool_options options_of(struct scenario *scenario)
{
    static const struct host here = {.machine = 1, .boot = 1, .name = "here"};
    static const struct host there = {.machine = 2, .boot = 2, .name = "there"};
    struct machine *machine = scenario->machine;
    return (struct pool_options){.io = scenario->remote ? &machine->remote.io : &machine->io,
                                 .listener = {on_event, scenario},
                                 .host = scenario->remote ? there : here,
                                 .synchronous = true,
                                 .read_only = scenario->read_only,
                                 .take_over = scenario->known.claimed_elsewhere};
}

/* Faults are injected into the pool, but not into the scenario's own work on the config. */
static void list_disks(struct scenario *scenario)
{
    bool (*const refuse)(void *) = hooks.refuse_memory;
    struct problem problem;
    hooks.refuse_memory = NULL;
    scenario->config = own_zeros(sizeof *scenario->config);
    int error = config_init(scenario->config, NULL, &problem);
    for (unsigned i = 0; i < scenario->machine->count && !error; i++) {
        char path[PATH_MAX];
        machine_disk_path(i, path);
        if (scenario->known.listed & bit(i))
            error = config_add_disk(scenario->config, path, &problem);
    }
    if (error)
        scenario_fail(scenario, "%s", problem.text);
    hooks.refuse_memory = refuse;
}

static void forget_config(struct scenario *scenario)
{
    config_free(scenario->config);
    own_free(scenario->config);
    scenario->config = NULL;
}

static void add_drive(void *mask, const char *path)
{
    *(uint32_t *)mask |= bit((unsigned)(path[strlen("/d")] - '0'));
}

void session_note_config(struct scenario *scenario)
{
    if (!scenario->config)
        return;
    scenario->known.listed = 0;
    for (size_t i = 0; i < scenario->config->disk_count; i++)
        add_drive(&scenario->known.listed, scenario->config->disks[i]);
}

static void note_members(struct scenario *scenario)
{
    session_note_config(scenario);
    scenario->members = 0;
    pool_each_path(scenario->pool, add_drive, &scenario->members);
}

/* ---- What the pool must hold ---- */

static uint32_t unsound_drives(const struct knowledge *known)
{
    return known->lacking | known->rotten | known->hurt;
}

bool session_can_spare(const struct scenario *scenario, uint32_t drives)
{
    return bit_count(drives | unsound_drives(&scenario->known)) <= scenario->known.least_parity;
}

uint32_t session_sound_drives(const struct scenario *scenario)
{
    return scenario->members & ~scenario->machine->unplugged & ~unsound_drives(&scenario->known);
}

static unsigned count_sound(const struct scenario *scenario)
{
    return bit_count(session_sound_drives(scenario));
}

bool session_is_sound(const struct scenario *scenario)
{
    return count_sound(scenario) == bit_count(scenario->members);
}

static bool has_majority(const struct scenario *scenario)
{
    return count_sound(scenario) > bit_count(scenario->members) / 2;
}

bool session_has_quorum(const struct scenario *scenario)
{
    /* A disk that is on its way out takes no new data. */
    const unsigned leaving = scenario->known.reshape.command != NULL;
    return has_majority(scenario) && count_sound(scenario) > scenario->known.shape.parity + leaving;
}

static bool is_in_outage(const struct scenario *scenario)
{
    return scenario->outage.drives && !scenario->outage.calls;
}

/* A drive that makes no files is full, and the others may be too few for a stripe. */
static bool may_be_full(const struct scenario *scenario)
{
    const uint32_t refusing = scenario->machine->no_inodes;
    return scenario->known.tight ||
           (refusing && bit_count(session_sound_drives(scenario) & ~refusing) <
                            scenario->known.shape.data + scenario->known.shape.parity);
}

bool session_worked(struct scenario *scenario, int64_t result)
{
    if (result >= 0)
        return true;
    scenario_trace(scenario, "    gave: %s", strerror((int)-result));
    const bool lacks_disks = !session_has_quorum(scenario) || is_in_outage(scenario);
    const bool excused = scenario->faulted || (may_be_full(scenario) && result == -ENOSPC) ||
                         (scenario->may_refuse && (result == -EINVAL || result == -EROFS)) ||
                         (scenario->read_only && result == -EROFS) ||
                         (lacks_disks && (result == -EROFS || result == -EIO));
    if (!excused || result == -EILSEQ)
        scenario_fail(scenario, "it gave \"%s\" for no reason", strerror((int)-result));
    return false;
}

void session_note_state(struct scenario *scenario)
{
    struct knowledge *known = &scenario->known;
    known->states = own_resize(known->states, (known->state_count + 1) * sizeof *known->states);
    struct item *item = scenario->write.item, before = {0};
    if (item) {
        before = *item;
        item->bytes = own_copy(item->bytes, item->size);
        item_write(item, scenario->write.data, hooks.appended, scenario->write.offset);
    }
    known->states[known->state_count++] = model_digest(&scenario->model);
    if (item) {
        own_free(item->bytes);
        *item = before;
    }
}

static void acknowledge(struct scenario *scenario)
{
    scenario->known.acknowledged = scenario->known.state_count;
    session_note_state(scenario);
}

static bool is_known_state(const struct knowledge *known, const struct model *model)
{
    const uint64_t digest = model_digest(model);
    for (size_t i = known->acknowledged; i < known->state_count; i++) {
        if (known->states[i] == digest)
            return true;
    }
    return false;
}

static void expect_known_state(const struct scenario *scenario, const struct model *model)
{
    if (is_known_state(&scenario->known, model))
        return;
    model_print(model);
    scenario_fail(scenario,
                  "the pool is in none of the %zu states since the last acknowledged commit",
                  scenario->known.state_count - scenario->known.acknowledged);
}

/* A catalog that has failed serves the last state that it sealed, which may be an older one. */
void session_compare(struct scenario *scenario)
{
    struct model found = {0};
    const int error = model_read(&found, scenario->files);
    const bool failed = scenario->faulted && files_commit_error(scenario->files) == -EIO;
    if (error && !(error == -EIO && is_in_outage(scenario)) &&
        (!scenario->faulted || (error == -EILSEQ && !failed)))
        scenario_fail(scenario, "reading the pool gave \"%s\"", strerror(-error));
    if (!error && model_digest(&found) != model_digest(&scenario->model) &&
        !(failed && is_known_state(&scenario->known, &found))) {
        model_print(&found);
        model_print(&scenario->model);
        scenario_fail(scenario, "the pool (first) differs from the model");
    }
    model_clear(&found);
}

/* ---- Its life ---- */

void session_create(struct scenario *scenario)
{
    const struct pool_options options = options_of(scenario);
    const struct shape *shape = &scenario->known.shape;
    struct problem problem;
    list_disks(scenario);
    scenario->config->data = shape->data;
    scenario->config->parity = shape->parity;
    if (config_set_code(scenario->config, shape->code, "code", &problem) ||
        pool_create(&options, scenario->config, NULL, &problem))
        scenario_fail(scenario, "%s", problem.text);
    forget_config(scenario);
    scenario->model.directories[0] = ROOT_INODE;
    acknowledge(scenario);
}

static int attach(struct scenario *scenario, const char *keep, struct problem *problem)
{
    struct pool_options options = options_of(scenario);
    options.keep = keep;
    list_disks(scenario);
    scenario->faulted = false;
    const int error = pool_open(&options, scenario->config, &scenario->pool, problem);
    if (error) {
        scenario->pool = NULL;
        forget_config(scenario);
        return error;
    }
    scenario->files = pool_files(scenario->pool);
    scenario->reloads = 0;
    note_members(scenario);
    return 0;
}

int session_attach(struct scenario *scenario, struct problem *problem)
{
    return attach(scenario, NULL, problem);
}

static int open_and_read(struct scenario *scenario, const char *keep, struct model *model,
                         struct problem *problem)
{
    int error = attach(scenario, keep, problem);
    if (error)
        return error;
    error = model_read(model, scenario->files);
    if (error) {
        problem_describe(problem, false, "reading the pool gave \"%s\"", strerror(-error));
        session_close(scenario);
    }
    return error;
}

/* A fork may be reported only where one can be, and one side must hold all acknowledged work. */
static void end_at_fork(struct scenario *scenario)
{
    bool held = false;
    for (unsigned i = 0; i < scenario->machine->count && !held; i++) {
        char path[PATH_MAX];
        struct problem problem;
        machine_disk_path(i, path);
        if (open_and_read(scenario, path, &scenario->model, &problem))
            continue;
        held = is_known_state(&scenario->known, &scenario->model);
        session_close(scenario);
    }
    if (!held && !scenario->fault_point)
        scenario_fail(scenario, "no side of the fork holds what was acknowledged");
    scenario->totals->forks++;
    scenario->ended = true;
}

bool session_open(struct scenario *scenario)
{
    struct problem problem;
    int error = open_and_read(scenario, NULL, &scenario->model, &problem);
    if (error && scenario->faulted && error != -EILSEQ)
        error = open_and_read(scenario, NULL, &scenario->model, &problem);
    if (error == -EUCLEAN && scenario->known.may_fork) {
        end_at_fork(scenario);
        return false;
    }
    if (error)
        scenario_fail(scenario, "%s", problem.text);
    expect_known_state(scenario, &scenario->model);
    return true;
}

void session_adopt(struct scenario *scenario)
{
    bool (*const refuse)(void *) = hooks.refuse_memory;
    int (*const before)(void *, const struct call *) = scenario->machine->before;
    hooks.refuse_memory = NULL;
    scenario->machine->before = NULL;
    const int error = model_read(&scenario->model, scenario->files);
    if (error)
        scenario_fail(scenario, "reading the pool gave \"%s\"", strerror(-error));
    expect_known_state(scenario, &scenario->model);
    note_members(scenario);
    scenario->totals->counts[COUNT_RELOAD] += pool_reloads(scenario->pool) - scenario->reloads;
    scenario->reloads = pool_reloads(scenario->pool);
    scenario->unread = false;
    hooks.refuse_memory = refuse;
    scenario->machine->before = before;
}

/* Without a majority, an epoch opens only on blank disks or because a job forces it. */
static void allow_for_fork(struct scenario *scenario)
{
    scenario->known.may_fork |= !has_majority(scenario) && unsound_drives(&scenario->known);
}

void session_start_writing(struct scenario *scenario)
{
    struct problem problem;
    allow_for_fork(scenario);
    const int error = scenario->mounted && !scenario->read_only
                          ? pool_set_read_only(scenario->pool, false, &problem)
                          : pool_start_writing(scenario->pool, false, &problem);
    allow_for_fork(scenario);
    if (error)
        scenario_trace(scenario, "    refused: %s", problem.text);
    if (pool_reloads(scenario->pool) != scenario->reloads)
        session_adopt(scenario);
    if (session_worked(scenario, error) && !scenario->writing)
        acknowledge(scenario);
    scenario->writing |= !error;
}

/* The pool may have read a newer catalog, or started writing, without being asked. */
static void follow_pool(struct scenario *scenario)
{
    if (scenario->outage.drives)
        return;
    if (scenario->unread || pool_reloads(scenario->pool) != scenario->reloads)
        session_adopt(scenario);
    if (scenario->mounted && !scenario->writing && pool_takes_changes(scenario->pool)) {
        acknowledge(scenario);
        scenario->writing = true;
    }
}

void session_watch(struct scenario *scenario, uint64_t ms)
{
    hooks.now_ms += ms;
    if (scenario->mounted && !scenario->writing && !scenario->outage.drives)
        allow_for_fork(scenario);
    pool_watch(scenario->pool);
    follow_pool(scenario);
}

void session_recover(struct scenario *scenario)
{
    enum {
        WATCH_MS = 400,
        RECOVERY_MS = 6000
    };
    for (unsigned ms = 0; ms < RECOVERY_MS; ms += WATCH_MS) {
        session_watch(scenario, WATCH_MS);
        scenario->waiting = true;
    }
    scenario->waiting = false;
    scenario->outage.drives = 0;
    follow_pool(scenario);
    if (scenario->mounted && !scenario->read_only && !scenario->writing &&
        session_has_quorum(scenario) && !scenario->known.tight && !scenario->faulted)
        scenario_fail(scenario, "the pool has its drives, and did not start writing");
    session_commit(scenario);
    session_compare(scenario);
    if (scenario->writing)
        step_write_and_sync(scenario);
}

void session_commit(struct scenario *scenario)
{
    if (scenario->writing && session_worked(scenario, files_commit(scenario->files)))
        acknowledge(scenario);
}

void session_close(struct scenario *scenario)
{
    if (!scenario->pool)
        return;
    if (session_worked(scenario, pool_close(scenario->pool)) && scenario->writing)
        acknowledge(scenario);
    scenario->pool = NULL;
    scenario->writing = scenario->read_only = scenario->mounted = false;
    forget_config(scenario);
    if (scenario->machine->open_count && !scenario->rival)
        scenario_fail(scenario, "%u descriptors were left open", scenario->machine->open_count);
}

/* ---- Jobs ---- */

struct job {
    struct scenario *scenario;
    bool forces; /* it commits without a majority, to whatever disks are there */
    bool changes_members;
};

static void allow_for_job(const struct job *job)
{
    struct scenario *scenario = job->scenario;
    if (job->forces && !scenario->read_only && !session_has_quorum(scenario))
        scenario->known.lacking |= scenario->machine->unplugged;
    allow_for_fork(scenario);
}

/* On a full pool a write would wait for the job, as it must in a thread of its own. */
static bool work_meanwhile(void *context, uint64_t done, uint64_t total)
{
    static void (*const steps[])(struct scenario *) = {
        step_write,     step_write,     step_remove,    step_remove,
        session_commit, session_commit, session_compare};
    const struct job *job = context;
    struct scenario *scenario = job->scenario;
    (void)done, (void)total;
    if (!scenario->busy || scenario->outage.drives || !scenario->writing || scenario->known.tight ||
        scenario_roll(scenario, 2))
        return true;
    scenario_trace(scenario, "  meanwhile, after point %" PRIu64, scenario->point);
    if (!job->changes_members && rng_one_in(&scenario->rng, 12))
        step_unplug(scenario);
    else
        steps[scenario_roll(scenario, COUNT(steps))](scenario);
    allow_for_job(job);
    return true;
}

int session_job(struct scenario *scenario, json_t *request)
{
    const char *command = json_string_value(json_object_get(request, "command"));
    if (!command)
        return -ENOMEM;
    struct job job = {scenario, strcmp(command, "fsck") != 0, scenario->known.reshape.command};
    struct progress progress = {.advance = work_meanwhile, .context = &job};
    struct problem problem;
    json_t *result = NULL;
    if (!scenario->outage.drives)
        allow_for_job(&job);
    scenario->in_job = true;
    const int code = job_run(scenario->pool, request, &progress, &result, &problem);
    scenario->in_job = false;
    if (!scenario->outage.drives)
        allow_for_fork(scenario);
    follow_pool(scenario);
    if (code < 0)
        scenario_trace(scenario, "    refused: %s", problem.text);
    else
        scenario_trace(scenario, "    %s gave %d", command, code);
    if (session_worked(scenario, code) && !is_in_outage(scenario) &&
        json_array_size(json_object_get(result, "lost_files")))
        scenario_fail(scenario, "the job reports lost files: %s", json_dumps(result, 0));
    note_members(scenario);
    json_decref(request);
    json_decref(result);
    return code;
}
