/* Writing a file out of order, and letting the background put it in order while users go on. */
#include "fs/reshape/defrag.h"
#include "tests/sim/hooks.h"
#include "tests/sim/scenario.h"

enum {
    PIECES = 16,
    LEAST_PIECE = 9000,
    QUIET_MS = 5 * 60000,
    MOST_STEPS = 16
};

static struct item *pick_existing(struct scenario *scenario)
{
    const unsigned first = scenario_roll(scenario, MODEL_PLACES);
    struct item *item = NULL;
    for (unsigned i = 0; i < MODEL_PLACES && !item; i++)
        item = model_item(&scenario->model, (first + i) % MODEL_PLACES);
    return item;
}

static bool write_piece(struct scenario *scenario, struct item *item, uint64_t offset, size_t size)
{
    uint8_t *data = own_resize(NULL, size);
    noise_fill(data, size, rng_next(&scenario->rng), 0);
    hooks.appended = 0;
    scenario->write = (struct write){item, data, offset};
    const ssize_t done = files_write(scenario->files, item->number, data, size, offset, true);
    scenario->write.item = NULL;
    if (session_worked(scenario, done))
        item_write(item, data, (size_t)done, offset);
    own_free(data);
    return done == (ssize_t)size;
}

/* Backwards, because in so small a file a jump forward is no seek. */
static void scatter(struct scenario *scenario, struct item *item)
{
    const size_t size = LEAST_PIECE + scenario_roll(scenario, LEAST_PIECE);
    const size_t pitch = size + (scenario_roll(scenario, 3) ? 0 : size / 4);
    for (unsigned i = PIECES; i > 0; i--) {
        if (!write_piece(scenario, item, (i - 1) * pitch, size))
            return;
    }
}

static void share(struct scenario *scenario, const struct item *source)
{
    struct item *target = pick_existing(scenario);
    if (target == source)
        return;
    const int64_t done =
        files_copy(scenario->files, source->number, 0, target->number, 0, source->size);
    if (session_worked(scenario, done))
        item_write(target, source->bytes, (size_t)done, 0);
}

/* Between its steps, the defragmenter holds a list of extents that users can make stale. */
static void disturb(struct scenario *scenario)
{
    static void (*const changes[])(struct scenario *) = {step_write, step_remove, session_commit};
    if (scenario->busy && scenario->writing && scenario_roll(scenario, 2))
        changes[scenario_roll(scenario, COUNT(changes))](scenario);
}

static void run(struct scenario *scenario, struct defrag *defrag)
{
    uint64_t rest;
    for (unsigned steps = 0; steps < MOST_STEPS; steps++) {
        const uint64_t appends = pool_appends(scenario->pool);
        if (defrag_step(defrag, &rest) <= 0)
            return;
        if (pool_appends(scenario->pool) > appends)
            scenario_count(scenario, COUNT_DEFRAG);
        disturb(scenario);
    }
    scenario_fail(scenario, "defragmenting does not end");
}

static void step_defrag(struct scenario *scenario)
{
    if (!pick_existing(scenario))
        step_write(scenario);
    struct item *item = pick_existing(scenario);
    struct defrag *defrag;
    if (!item || !session_worked(scenario, defrag_new(scenario->pool, &defrag)))
        return;
    scatter(scenario, item);
    if (!scenario_roll(scenario, 3))
        share(scenario, item);
    session_commit(scenario);
    session_watch(scenario, QUIET_MS);
    run(scenario, defrag);
    defrag_free(defrag);
    if (scenario_roll(scenario, 2))
        session_commit(scenario);
}

const struct step steps_defrag[] = {
    {"defragment", 5, NEED_WRITING, step_defrag},
    {0},
};
