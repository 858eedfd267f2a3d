/* Opening and closing a story's pool, and judging what it answers. */
#include <errno.h>
#include <inttypes.h>
#include <string.h>

#include "tests/sim/hooks.h"
#include "tests/sim/story.h"

static void hear(void *context, enum event event, const char *text)
{
    (void)event;
    story_trace(context, "    xorfs: %s", text);
}

static struct pool_options options_of(struct story *story)
{
    return (struct pool_options){
        .io = &story->machine->io, .listener = {hear, story}, .synchronous = true};
}

/* Faults are for the pool, and not for what the story needs to get at it. */
static void list_disks(struct story *story)
{
    bool (*const refuse)(void *) = hooks.refuse_memory;
    struct problem problem;
    hooks.refuse_memory = NULL;
    int error = config_init(&story->config, NULL, &problem);
    for (unsigned i = 0; i < story->machine->count && !error; i++) {
        char path[PATH_MAX];
        machine_disk_path(i, path);
        if (story->known.listed & bit(i))
            error = config_add_disk(&story->config, path, &problem);
    }
    if (error)
        story_fail(story, "%s", problem.text);
    hooks.refuse_memory = refuse;
}

static void add_drive(void *mask, const char *path)
{
    *(uint32_t *)mask |= bit((unsigned)(path[strlen("/d")] - '0'));
}

void session_note_config(struct story *story)
{
    story->known.listed = 0;
    for (size_t i = 0; i < story->config.disk_count; i++)
        add_drive(&story->known.listed, story->config.disks[i]);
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

static unsigned count_sound(const struct story *story)
{
    return bit_count(story->members & ~story->machine->unplugged & ~unsound_drives(&story->known));
}

bool session_is_sound(const struct story *story)
{
    return count_sound(story) == bit_count(story->members);
}

static bool has_majority(const struct story *story)
{
    return count_sound(story) > bit_count(story->members) / 2;
}

static bool has_quorum(const struct story *story)
{
    /* A disk that is on its way out takes no new data. */
    const unsigned leaving = story->known.errand.command != NULL;
    return has_majority(story) && count_sound(story) > story->known.shape.parity + leaving;
}

bool session_worked(struct story *story, int64_t result)
{
    if (result >= 0)
        return true;
    story_trace(story, "    gave: %s", strerror((int)-result));
    const bool excused = story->faulted || (story->known.tight && result == -ENOSPC) ||
                         (story->may_refuse && (result == -EINVAL || result == -EROFS)) ||
                         (!has_quorum(story) && (result == -EROFS || result == -EIO));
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
    if (error && (!story->faulted || (error == -EILSEQ && !failed)))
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
    story->config.data = shape->data;
    story->config.parity = shape->parity;
    if (config_set_code(&story->config, shape->code, "code", &problem) ||
        pool_create(&options, &story->config, NULL, &problem))
        story_fail(story, "%s", problem.text);
    config_free(&story->config);
    story->model.directories[0] = ROOT_INODE;
    acknowledge(story);
}

static int open_and_read(struct story *story, const char *keep, struct model *model,
                         struct problem *problem)
{
    struct pool_options options = options_of(story);
    options.keep = keep;
    list_disks(story);
    story->faulted = false;
    int error = pool_open(&options, &story->config, &story->pool, problem);
    if (error) {
        story->pool = NULL;
        config_free(&story->config);
        return error;
    }
    story->files = pool_files(story->pool);
    note_members(story);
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

/* Without a majority, an epoch opens only on blank disks or because a job insists. */
static void foresee_fork(struct story *story)
{
    story->known.may_fork |= !has_majority(story) && unsound_drives(&story->known);
}

void session_start_writing(struct story *story)
{
    struct problem problem;
    foresee_fork(story);
    const int error = pool_start_writing(story->pool, false, &problem);
    foresee_fork(story);
    if (error)
        story_trace(story, "    refused: %s", problem.text);
    if (session_worked(story, error) && !story->writing)
        acknowledge(story);
    story->writing |= !error;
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
    story->writing = false;
    config_free(&story->config);
    if (story->machine->open_count)
        story_fail(story, "%u descriptors were left open", story->machine->open_count);
}

/* ---- Jobs ---- */

struct job {
    struct story *story;
    bool insists; /* on writing, and so commits to whatever disks are there */
    bool changes_members;
};

static void foresee_job(const struct job *job)
{
    struct story *story = job->story;
    if (job->insists && !has_quorum(story))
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
    if (!story->busy || !story->writing || story->known.tight || story_roll(story, 2))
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
    foresee_job(&job);
    story->in_job = true;
    const int code = job_run(story->pool, request, &progress, &result, &problem);
    story->in_job = false;
    foresee_fork(story);
    if (code < 0)
        story_trace(story, "    refused: %s", problem.text);
    else
        story_trace(story, "    %s gave %d", command, code);
    if (session_worked(story, code) && json_array_size(json_object_get(result, "lost_files")))
        story_fail(story, "the job reports lost files: %s", json_dumps(result, 0));
    note_members(story);
    json_decref(request);
    json_decref(result);
    return code;
}
