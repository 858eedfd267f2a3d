/* Opening and closing a story's pool, and judging what it answers. */
#include <errno.h>
#include <inttypes.h>
#include <string.h>

#include "fs/pool/internal.h"
#include "tests/sim/hooks.h"
#include "tests/sim/scenario.h"

static void hear(void *context, enum event event, const char *text)
{
    (void)event;
    story_trace(context, "    xorfs: %s", text);
}

static struct pool_options options_of(struct story *story)
{
    static const struct host here = {.machine = 1, .boot = 1, .name = "here"};
    static const struct host there = {.machine = 2, .boot = 2, .name = "there"};
    struct machine *machine = story->machine;
    return (struct pool_options){.io = story->remote ? &machine->remote.io : &machine->io,
                                 .listener = {hear, story},
                                 .host = story->remote ? there : here,
                                 .synchronous = true,
                                 .read_only = story->read_only,
                                 .take_over = story->known.claimed_elsewhere};
}

/* Faults are for the pool, and not for what the story needs to get at it. */
static void list_disks(struct story *story)
{
    bool (*const refuse)(void *) = hooks.refuse_memory;
    struct problem problem;
    hooks.refuse_memory = NULL;
    story->config = own_zeros(sizeof *story->config);
    int error = config_init(story->config, NULL, &problem);
    for (unsigned i = 0; i < story->machine->count && !error; i++) {
        char path[PATH_MAX];
        machine_disk_path(i, path);
        if (story->known.listed & bit(i))
            error = config_add_disk(story->config, path, &problem);
    }
    if (error)
        story_fail(story, "%s", problem.text);
    hooks.refuse_memory = refuse;
}

static void forget_config(struct story *story)
{
    config_free(story->config);
    own_free(story->config);
    story->config = NULL;
}

static void add_drive(void *mask, const char *path)
{
    *(uint32_t *)mask |= bit((unsigned)(path[strlen("/d")] - '0'));
}

void session_note_config(struct story *story)
{
    if (!story->config)
        return;
    story->known.listed = 0;
    for (size_t i = 0; i < story->config->disk_count; i++)
        add_drive(&story->known.listed, story->config->disks[i]);
}

static void note_members(struct story *story)
{
    session_note_config(story);
    story->members = 0;
    pool_each_path(story->pool, add_drive, &story->members);
}

/* ---- What the pool owes ---- */

static uint32_t unsound_drives(const struct knowledge *known)
{
    return known->lacking | known->rotten | known->hurt;
}

bool session_can_spare(const struct story *story, uint32_t drives)
{
    return bit_count(drives | unsound_drives(&story->known)) <= story->known.least_parity;
}

uint32_t session_sound_drives(const struct story *story)
{
    return story->members & ~story->machine->unplugged & ~unsound_drives(&story->known);
}

static unsigned count_sound(const struct story *story)
{
    return bit_count(session_sound_drives(story));
}

bool session_is_sound(const struct story *story)
{
    return count_sound(story) == bit_count(story->members);
}

static bool has_majority(const struct story *story)
{
    return count_sound(story) > bit_count(story->members) / 2;
}

bool session_has_quorum(const struct story *story)
{
    /* A disk that is on its way out takes no new data. */
    const unsigned leaving = story->known.errand.command != NULL;
    return has_majority(story) && count_sound(story) > story->known.shape.parity + leaving;
}

static bool is_in_outage(const struct story *story)
{
    return story->outage.drives && !story->outage.calls;
}

/* A drive that makes no files is full, and the others may be too few for a stripe. */
static bool may_be_full(const struct story *story)
{
    const uint32_t refusing = story->machine->no_inodes;
    return story->known.tight ||
           (refusing && bit_count(session_sound_drives(story) & ~refusing) <
                            story->known.shape.data + story->known.shape.parity);
}

bool session_worked(struct story *story, int64_t result)
{
    if (result >= 0)
        return true;
    story_trace(story, "    gave: %s", strerror((int)-result));
    const bool lacks_disks = !session_has_quorum(story) || is_in_outage(story);
    const bool excused = story->faulted || (may_be_full(story) && result == -ENOSPC) ||
                         (story->may_refuse && (result == -EINVAL || result == -EROFS)) ||
                         (story->read_only && result == -EROFS) ||
                         (lacks_disks && (result == -EROFS || result == -EIO));
    if (!excused || result == -EILSEQ)
        story_fail(story, "it gave \"%s\" for no reason", strerror((int)-result));
    return false;
}

void session_note_state(struct story *story)
{
    struct knowledge *known = &story->known;
    known->states = own_resize(known->states, (known->state_count + 1) * sizeof *known->states);
    struct item *item = story->write.item, before = {0};
    if (item) {
        before = *item;
        item->bytes = own_copy(item->bytes, item->size);
        item_write(item, story->write.data, hooks.appended, story->write.offset);
    }
    known->states[known->state_count++] = model_digest(&story->model);
    if (item) {
        own_free(item->bytes);
        *item = before;
    }
}

static void acknowledge(struct story *story)
{
    story->known.acknowledged = story->known.state_count;
    session_note_state(story);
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

static void expect_known_state(const struct story *story, const struct model *model)
{
    if (is_known_state(&story->known, model))
        return;
    model_print(model);
    story_fail(story, "the pool is in none of the %zu states since the last acknowledged commit",
               story->known.state_count - story->known.acknowledged);
}

/* A catalog that has failed serves the last state that it sealed, which may be an older one. */
void session_compare(struct story *story)
{
    struct model found = {0};
    const int error = model_read(&found, story->files);
    const bool failed = story->faulted && files_commit_error(story->files) == -EIO;
    if (error && !(error == -EIO && is_in_outage(story)) &&
        (!story->faulted || (error == -EILSEQ && !failed)))
        story_fail(story, "reading the pool gave \"%s\"", strerror(-error));
    if (!error && model_digest(&found) != model_digest(&story->model) &&
        !(failed && is_known_state(&story->known, &found))) {
        model_print(&found);
        model_print(&story->model);
        story_fail(story, "the pool (first) differs from the model");
    }
    model_clear(&found);
}

/* ---- Its life ---- */

void session_create(struct story *story)
{
    const struct pool_options options = options_of(story);
    const struct shape *shape = &story->known.shape;
    struct problem problem;
    list_disks(story);
    story->config->data = shape->data;
    story->config->parity = shape->parity;
    if (config_set_code(story->config, shape->code, "code", &problem) ||
        pool_create(&options, story->config, NULL, &problem))
        story_fail(story, "%s", problem.text);
    forget_config(story);
    story->model.directories[0] = ROOT_INODE;
    acknowledge(story);
}

static int attach(struct story *story, const char *keep, struct problem *problem)
{
    struct pool_options options = options_of(story);
    options.keep = keep;
    list_disks(story);
    story->faulted = false;
    const int error = pool_open(&options, story->config, &story->pool, problem);
    if (error) {
        story->pool = NULL;
        forget_config(story);
        return error;
    }
    story->files = pool_files(story->pool);
    story->reloads = 0;
    note_members(story);
    return 0;
}

int session_attach(struct story *story, struct problem *problem)
{
    return attach(story, NULL, problem);
}

static int open_and_read(struct story *story, const char *keep, struct model *model,
                         struct problem *problem)
{
    int error = attach(story, keep, problem);
    if (error)
        return error;
    error = model_read(model, story->files);
    if (error) {
        problem_describe(problem, false, "reading the pool gave \"%s\"", strerror(-error));
        session_close(story);
    }
    return error;
}

/* A fork may be reported only where one can be, and one of its sides must hold what is owed. */
static void end_at_fork(struct story *story)
{
    bool held = false;
    for (unsigned i = 0; i < story->machine->count && !held; i++) {
        char path[PATH_MAX];
        struct problem problem;
        machine_disk_path(i, path);
        if (open_and_read(story, path, &story->model, &problem))
            continue;
        held = is_known_state(&story->known, &story->model);
        session_close(story);
    }
    if (!held && !story->fault_point)
        story_fail(story, "no side of the fork holds what was acknowledged");
    story->totals->forks++;
    story->ended = true;
}

bool session_open(struct story *story)
{
    struct problem problem;
    int error = open_and_read(story, NULL, &story->model, &problem);
    if (error && story->faulted && error != -EILSEQ)
        error = open_and_read(story, NULL, &story->model, &problem);
    if (error == -EUCLEAN && story->known.may_fork) {
        end_at_fork(story);
        return false;
    }
    if (error)
        story_fail(story, "%s", problem.text);
    expect_known_state(story, &story->model);
    return true;
}

void session_adopt(struct story *story)
{
    bool (*const refuse)(void *) = hooks.refuse_memory;
    int (*const before)(void *, const struct call *) = story->machine->before;
    hooks.refuse_memory = NULL;
    story->machine->before = NULL;
    const int error = model_read(&story->model, story->files);
    if (error)
        story_fail(story, "reading the pool gave \"%s\"", strerror(-error));
    expect_known_state(story, &story->model);
    note_members(story);
    story->totals->tallies[TALLY_RELOAD] += pool_reloads(story->pool) - story->reloads;
    story->reloads = pool_reloads(story->pool);
    story->unread = false;
    hooks.refuse_memory = refuse;
    story->machine->before = before;
}

/* Without a majority, an epoch opens only on blank disks or because a job insists. */
static void foresee_fork(struct story *story)
{
    story->known.may_fork |= !has_majority(story) && unsound_drives(&story->known);
}

void session_start_writing(struct story *story)
{
    struct problem problem;
    foresee_fork(story);
    const int error = story->mounted && !story->read_only
                          ? pool_set_read_only(story->pool, false, &problem)
                          : pool_start_writing(story->pool, false, &problem);
    foresee_fork(story);
    if (error)
        story_trace(story, "    refused: %s", problem.text);
    if (pool_reloads(story->pool) != story->reloads)
        session_adopt(story);
    if (session_worked(story, error) && !story->writing)
        acknowledge(story);
    story->writing |= !error;
}

/* The pool may have read a newer catalog, or started writing, without being asked. */
static void follow_pool(struct story *story)
{
    if (story->outage.drives)
        return;
    if (story->unread || pool_reloads(story->pool) != story->reloads)
        session_adopt(story);
    if (story->mounted && !story->writing && story->pool->accepting) {
        acknowledge(story);
        story->writing = true;
    }
}

void session_watch(struct story *story, uint64_t ms)
{
    hooks.now_ms += ms;
    if (story->mounted && !story->writing && !story->outage.drives)
        foresee_fork(story);
    pool_watch(story->pool);
    follow_pool(story);
}

void session_recover(struct story *story)
{
    enum {
        WATCH_MS = 400,
        RECOVERY_MS = 6000
    };
    for (unsigned ms = 0; ms < RECOVERY_MS; ms += WATCH_MS) {
        session_watch(story, WATCH_MS);
        story->waiting = true;
    }
    story->waiting = false;
    story->outage.drives = 0;
    follow_pool(story);
    if (story->mounted && !story->read_only && !story->writing && session_has_quorum(story) &&
        !story->known.tight && !story->faulted)
        story_fail(story, "the pool has its drives, and did not start writing");
    session_commit(story);
    session_compare(story);
    if (story->writing)
        step_write_and_sync(story);
}

void session_commit(struct story *story)
{
    if (story->writing && session_worked(story, files_commit(story->files)))
        acknowledge(story);
}

void session_close(struct story *story)
{
    if (!story->pool)
        return;
    if (session_worked(story, pool_close(story->pool)) && story->writing)
        acknowledge(story);
    story->pool = NULL;
    story->writing = story->read_only = story->mounted = false;
    forget_config(story);
    if (story->machine->open_count && !story->rival)
        story_fail(story, "%u descriptors were left open", story->machine->open_count);
}

/* ---- Jobs ---- */

struct job {
    struct story *story;
    bool forces; /* on writing, and so commits to whatever disks are there */
    bool changes_members;
};

static void foresee_job(const struct job *job)
{
    struct story *story = job->story;
    if (job->forces && !story->read_only && !session_has_quorum(story))
        story->known.lacking |= story->machine->unplugged;
    foresee_fork(story);
}

/* On a full pool a write would wait for the job, as it must in a thread of its own. */
static bool work_meanwhile(void *context, uint64_t done, uint64_t total)
{
    static void (*const steps[])(struct story *) = {step_write,     step_write,     step_remove,
                                                    step_remove,    session_commit, session_commit,
                                                    session_compare};
    const struct job *job = context;
    struct story *story = job->story;
    (void)done, (void)total;
    if (!story->busy || story->outage.drives || !story->writing || story->known.tight ||
        story_roll(story, 2))
        return true;
    story_trace(story, "  meanwhile, after point %" PRIu64, story->point);
    if (!job->changes_members && dice_one_in(&story->dice, 12))
        step_unplug(story);
    else
        steps[story_roll(story, COUNT(steps))](story);
    foresee_job(job);
    return true;
}

int session_job(struct story *story, json_t *request)
{
    const char *command = json_string_value(json_object_get(request, "command"));
    if (!command)
        return -ENOMEM;
    struct job job = {story, strcmp(command, "fsck") != 0, story->known.errand.command};
    struct progress progress = {.advance = work_meanwhile, .context = &job};
    struct problem problem;
    json_t *result = NULL;
    if (!story->outage.drives)
        foresee_job(&job);
    story->in_job = true;
    const int code = job_run(story->pool, request, &progress, &result, &problem);
    story->in_job = false;
    if (!story->outage.drives)
        foresee_fork(story);
    follow_pool(story);
    if (code < 0)
        story_trace(story, "    refused: %s", problem.text);
    else
        story_trace(story, "    %s gave %d", command, code);
    if (session_worked(story, code) && !is_in_outage(story) &&
        json_array_size(json_object_get(result, "lost_files")))
        story_fail(story, "the job reports lost files: %s", json_dumps(result, 0));
    note_members(story);
    json_decref(request);
    json_decref(result);
    return code;
}
