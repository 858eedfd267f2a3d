/* Who may write: remounts, and a second opener on another machine. */
#include <errno.h>
#include <string.h>
#include <sys/stat.h>

#include "tests/sim/hooks.h"
#include "tests/sim/scenario.h"

static void expect_no_changes(struct story *story, struct files *files, const char *whose)
{
    struct inode inode = {.mode = S_IFREG};
    const int error = files_make(files, ROOT_INODE, "refused", NULL, &inode);
    /* An opener that was overtaken may have failed to read a page that is there no longer. */
    if (error != -EROFS && !(error == -EIO && story->rival) && !(error && story->faulted))
        story_fail(story, "a change to %s gave \"%s\"", whose, strerror(-error));
}

static void step_remount(struct story *story)
{
    struct problem problem;
    story_count(story, TALLY_REMOUNT);
    if (story->read_only) {
        story->read_only = false;
        story->mounted = true;
        session_start_writing(story);
        return;
    }
    if (!session_worked(story, pool_set_read_only(story->pool, true, &problem)))
        return;
    story->read_only = true;
    session_commit(story);
    story->writing = false;
    expect_no_changes(story, story->files, "a read-only pool");
}

/* ---- A second opener ---- */

/* What the first opener's users and threads go on doing. None of it may reach the pool. */
static void work_as_rival(struct story *story, uint64_t file)
{
    static uint8_t junk[300000];
    struct files *files = pool_files(story->rival);
    for (unsigned rounds = story_roll(story, 4); rounds > 0; rounds--) {
        const unsigned what = story_roll(story, 6);
        story_trace(story, "  the first opener works (%u), after point %llu", what,
                    (unsigned long long)story->point);
        hooks.now_ms += 400;
        noise_fill(junk, sizeof junk, dice_next(&story->dice), 0);
        if (what == 0)
            pool_watch(story->rival);
        else if (what == 1)
            reclaim_step(story->rival);
        else if (what == 2)
            repair_next_queued(story->rival);
        else if (what == 3)
            compact_step(story->rival, false);
        else if (files_write(files, file, junk, 1 + story_roll(story, sizeof junk), 0, true) > 0 &&
                 what == 4 && !files_commit(files))
            story_fail(story, "the first opener acknowledged a commit after it was overtaken");
    }
}

static void close_rival(struct story *story, struct config *config)
{
    for (unsigned i = 0; i < 2; i++) {
        hooks.now_ms += 400;
        pool_watch(story->rival);
    }
    expect_no_changes(story, pool_files(story->rival), "the first opener");
    pool_close(story->rival);
    config_free(config);
    own_free(config);
    story->rival = NULL;
}

static uint64_t any_file(struct story *story)
{
    for (unsigned place = 0; place < MODEL_PLACES; place++) {
        if (model_item(&story->model, place))
            return model_item(&story->model, place)->number;
    }
    return 0;
}

static void take_over(struct story *story, struct config *first_config)
{
    const uint64_t file = any_file(story);
    story_count(story, TALLY_TAKEOVER);
    story->known.claimed_elsewhere = true;
    story->writing = story->mounted = false;
    session_open(story);
    session_start_writing(story);
    for (unsigned rounds = 1 + story_roll(story, 3); rounds > 0; rounds--) {
        work_as_rival(story, file);
        step_remove(story);
        step_write_and_sync(story);
    }
    if (story_roll(story, 2))
        session_close(story);
    work_as_rival(story, file);
    close_rival(story, first_config);
    if (story->pool)
        session_compare(story);
    session_close(story);
    story->known.claimed_elsewhere = false;
}

static void step_second_opener(struct story *story)
{
    struct problem problem;
    if (!session_has_quorum(story) || story->fault_point || story->known.claimed_elsewhere ||
        story->known.may_fork || story->known.tight)
        return;
    struct config *config = story->config;
    story->rival = story->pool;
    story->remote = true;
    const int error = session_attach(story, &problem);
    if (error != -EUSERS)
        story_fail(story, "a second opener got: %s", error ? problem.text : "the pool");
    story_count(story, TALLY_REFUSED_OPENER);
    if (story_roll(story, 3)) {
        take_over(story, config);
    } else {
        story->pool = story->rival;
        story->rival = NULL;
        story->config = config;
    }
    story->remote = false;
}

const struct step steps_openers[] = {
    {"remount", 1, NEED_NOTHING, step_remount},
    {"a second opener", 2, NEED_WRITING, step_second_opener},
    {0},
};
