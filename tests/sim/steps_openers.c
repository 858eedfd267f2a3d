/* Who may write: remounts, and a second opener on another machine. */
#include <errno.h>
#include <string.h>
#include <sys/stat.h>

#include "fs/repair/reclaim.h"
#include "fs/repair/repair.h"
#include "fs/reshape/compact.h"
#include "tests/sim/hooks.h"
#include "tests/sim/scenario.h"

static void expect_no_changes(struct scenario *scenario, struct files *files, const char *whose)
{
    struct inode inode = {.mode = S_IFREG};
    const int error = files_make(files, ROOT_INODE, "refused", NULL, &inode);
    /* An opener that was overtaken may have failed to read a page that is there no longer. */
    if (error != -EROFS && !(error == -EIO && scenario->rival) && !(error && scenario->faulted))
        scenario_fail(scenario, "a change to %s gave \"%s\"", whose, strerror(-error));
}

static void step_remount(struct scenario *scenario)
{
    struct problem problem;
    scenario_count(scenario, COUNT_REMOUNT);
    if (scenario->read_only) {
        scenario->read_only = false;
        scenario->mounted = true;
        session_start_writing(scenario);
        return;
    }
    if (!session_worked(scenario, pool_set_read_only(scenario->pool, true, &problem)))
        return;
    scenario->read_only = true;
    session_commit(scenario);
    scenario->writing = false;
    expect_no_changes(scenario, scenario->files, "a read-only pool");
}

/* ---- A second opener ---- */

/* What the first opener's users and threads go on doing. None of it may reach the pool. */
static void work_as_rival(struct scenario *scenario, uint64_t file)
{
    static uint8_t junk[300000];
    struct files *files = pool_files(scenario->rival);
    for (unsigned rounds = scenario_roll(scenario, 4); rounds > 0; rounds--) {
        const unsigned what = scenario_roll(scenario, 6);
        scenario_trace(scenario, "  the first opener works (%u), after point %llu", what,
                       (unsigned long long)scenario->point);
        hooks.now_ms += 400;
        noise_fill(junk, sizeof junk, rng_next(&scenario->rng), 0);
        if (what == 0)
            pool_watch(scenario->rival);
        else if (what == 1)
            reclaim_step(scenario->rival);
        else if (what == 2)
            repair_next_queued(scenario->rival);
        else if (what == 3)
            compact_step(scenario->rival, false);
        else if (files_write(files, file, junk, 1 + scenario_roll(scenario, sizeof junk), 0, true) >
                     0 &&
                 what == 4 && !files_commit(files))
            scenario_fail(scenario,
                          "the first opener acknowledged a commit after it was overtaken");
    }
}

static void close_rival(struct scenario *scenario, struct config *config)
{
    for (unsigned i = 0; i < 2; i++) {
        hooks.now_ms += 400;
        pool_watch(scenario->rival);
    }
    expect_no_changes(scenario, pool_files(scenario->rival), "the first opener");
    pool_close(scenario->rival);
    config_free(config);
    own_free(config);
    scenario->rival = NULL;
}

static uint64_t any_file(struct scenario *scenario)
{
    for (unsigned place = 0; place < MODEL_PLACES; place++) {
        if (model_item(&scenario->model, place))
            return model_item(&scenario->model, place)->number;
    }
    return 0;
}

static void take_over(struct scenario *scenario, struct config *first_config)
{
    const uint64_t file = any_file(scenario);
    scenario_count(scenario, COUNT_TAKEOVER);
    scenario->known.claimed_elsewhere = true;
    scenario->writing = scenario->mounted = false;
    session_open(scenario);
    session_start_writing(scenario);
    for (unsigned rounds = 1 + scenario_roll(scenario, 3); rounds > 0; rounds--) {
        work_as_rival(scenario, file);
        step_remove(scenario);
        step_write_and_sync(scenario);
    }
    if (scenario_roll(scenario, 2))
        session_close(scenario);
    work_as_rival(scenario, file);
    close_rival(scenario, first_config);
    if (scenario->pool)
        session_compare(scenario);
    session_close(scenario);
    scenario->known.claimed_elsewhere = false;
}

static void step_second_opener(struct scenario *scenario)
{
    struct problem problem;
    if (!session_has_quorum(scenario) || scenario->fault_point ||
        scenario->known.claimed_elsewhere || scenario->known.may_fork || scenario->known.tight)
        return;
    struct config *config = scenario->config;
    scenario->rival = scenario->pool;
    scenario->remote = true;
    const int error = session_attach(scenario, &problem);
    if (error != -EUSERS)
        scenario_fail(scenario, "a second opener got: %s", error ? problem.text : "the pool");
    scenario_count(scenario, COUNT_REFUSED_OPENER);
    if (scenario_roll(scenario, 3)) {
        take_over(scenario, config);
    } else {
        scenario->pool = scenario->rival;
        scenario->rival = NULL;
        scenario->config = config;
    }
    scenario->remote = false;
}

const struct step steps_openers[] = {
    {"remount", 1, NEED_NOTHING, step_remount},
    {"a second opener", 2, NEED_WRITING, step_second_opener},
    {0},
};
