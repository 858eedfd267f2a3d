/* What users do to files. Each step changes the pool, and then the model if that worked. */
#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>

#include "fs/base/hash.h"
#include "tests/sim/hooks.h"
#include "tests/sim/scenario.h"

enum {
    SMALL_FILE = 40000,
    LARGE_FILE = 1500000,
    MOST_FILLERS = 160
};

static unsigned pick_place(struct scenario *scenario)
{
    for (;;) {
        const unsigned place = scenario_roll(scenario, MODEL_PLACES);
        if (model_parent(&scenario->model, place))
            return place;
    }
}

static int create_at(struct scenario *scenario, unsigned place)
{
    struct inode inode = {.mode = S_IFREG | 0644};
    const int error = files_make(scenario->files, model_parent(&scenario->model, place),
                                 model_name(place), NULL, &inode);
    if (!session_worked(scenario, error))
        return error;
    files_forget(scenario->files, inode.number, 1);
    model_link(&scenario->model, place, &inode);
    return 0;
}

/* Creates the file if need be. NULL if that failed. */
static struct item *file_at(struct scenario *scenario, unsigned place)
{
    if (!model_item(&scenario->model, place))
        create_at(scenario, place);
    return model_item(&scenario->model, place);
}

static struct item *pick_file(struct scenario *scenario)
{
    return file_at(scenario, pick_place(scenario));
}

static uint64_t pick_size(struct scenario *scenario)
{
    const bool large = scenario->large && rng_one_in(&scenario->rng, 3);
    return 1 + scenario_roll(scenario, large                        ? LARGE_FILE
                                       : scenario_roll(scenario, 2) ? SMALL_FILE
                                                                    : 5000);
}

static uint64_t pick_offset(struct scenario *scenario, const struct item *item)
{
    const uint64_t choices[] = {0, item->size, scenario_roll(scenario, item->size + 5000)};
    return min_u64(choices[scenario_roll(scenario, COUNT(choices))], LARGE_FILE);
}

void step_write(struct scenario *scenario)
{
    struct item *item = pick_file(scenario);
    if (!item)
        return;
    const uint64_t offset = pick_offset(scenario, item), size = pick_size(scenario);
    uint8_t *data = own_resize(NULL, size);
    noise_fill(data, size, rng_next(&scenario->rng), 0);
    hooks.appended = 0;
    scenario->write = (struct write){item, data, offset};
    const ssize_t done = files_write(scenario->files, item->number, data, size, offset, true);
    scenario->write.item = NULL;
    if (session_worked(scenario, done)) {
        if ((uint64_t)done < size)
            session_worked(
                scenario, scenario->known.tight || scenario->machine->no_inodes ? -ENOSPC : -EROFS);
        item_write(item, data, (size_t)done, offset);
    }
    own_free(data);
}

void step_write_and_sync(struct scenario *scenario)
{
    step_write(scenario);
    session_commit(scenario);
}

static void step_set(struct scenario *scenario)
{
    struct item *item = pick_file(scenario);
    if (!item)
        return;
    const uint64_t size = scenario_roll(scenario, 3) ? pick_offset(scenario, item) : 0;
    const uint32_t mode = S_IFREG | scenario_roll(scenario, 0777);
    struct inode inode = {.size = size, .mode = mode};
    if (!session_worked(scenario,
                        files_set(scenario->files, item->number, SET_SIZE | SET_MODE, &inode)))
        return;
    item_resize(item, size);
    item->mode = mode;
}

static void step_punch(struct scenario *scenario)
{
    struct item *item = pick_file(scenario);
    if (!item)
        return;
    const uint64_t offset = scenario_roll(scenario, item->size + 1), size = pick_size(scenario);
    if (!session_worked(scenario,
                        files_allocate(scenario->files, item->number, RANGE_CLEAR, offset, size)))
        return;
    if (offset < item->size)
        memset(item->bytes + offset, 0, min_u64(size, item->size - offset));
}

static void step_share(struct scenario *scenario)
{
    const struct item *source = pick_file(scenario);
    struct item *target = pick_file(scenario);
    if (!source || !target || source == target || !source->size)
        return;
    const uint64_t from = scenario_roll(scenario, source->size), to = pick_offset(scenario, target);
    const int64_t done =
        files_copy(scenario->files, source->number, from, target->number, to, pick_size(scenario));
    if (!session_worked(scenario, done))
        return;
    item_write(target, source->bytes + from, (size_t)done, to);
}

static void step_xattr(struct scenario *scenario)
{
    struct item *item = pick_file(scenario);
    if (!item)
        return;
    uint8_t value[MODEL_XATTR_MAX];
    const unsigned which = scenario_roll(scenario, MODEL_XATTRS),
                   size = scenario_roll(scenario, sizeof value);
    const char *name = model_xattr_names[which];
    const bool removes = item->xattrs[which] && scenario_roll(scenario, 2);
    noise_fill(value, size, rng_next(&scenario->rng), 0);
    const int error = removes
                          ? files_xattr_remove(scenario->files, item->number, name)
                          : files_xattr_put(scenario->files, item->number, name, value, size, 0);
    if (!session_worked(scenario, error))
        return;
    item->xattrs[which] = removes ? 0 : hash64(value, size, 0);
}

/* ---- Names ---- */

static void remove_at(struct scenario *scenario, unsigned place)
{
    if (!model_item(&scenario->model, place) ||
        !session_worked(scenario,
                        files_remove(scenario->files, model_parent(&scenario->model, place),
                                     model_name(place), false)))
        return;
    model_unlink(&scenario->model, place);
}

void step_remove(struct scenario *scenario)
{
    remove_at(scenario, pick_place(scenario));
}

/* The file stays open until the pool is closed, or the process dies. */
static void step_remove_open_file(struct scenario *scenario)
{
    const unsigned place = pick_place(scenario);
    struct inode inode;
    if (model_item(&scenario->model, place) &&
        session_worked(scenario,
                       files_lookup(scenario->files, model_parent(&scenario->model, place),
                                    model_name(place), &inode)))
        remove_at(scenario, place);
}

static void step_link(struct scenario *scenario)
{
    const struct item *item = pick_file(scenario);
    const unsigned place = pick_place(scenario);
    struct inode inode;
    if (!item || model_item(&scenario->model, place) ||
        !session_worked(scenario, files_link(scenario->files, item->number,
                                             model_parent(&scenario->model, place),
                                             model_name(place), &inode)))
        return;
    files_forget(scenario->files, inode.number, 1);
    model_link(&scenario->model, place, &inode);
}

static void step_rename(struct scenario *scenario)
{
    struct model *model = &scenario->model;
    const unsigned from = pick_place(scenario), to = pick_place(scenario);
    if (!file_at(scenario, from) || model->places[from] == model->places[to])
        return;
    const unsigned flags = model->places[to] && !scenario_roll(scenario, 3) ? RENAME_EXCHANGE : 0;
    if (!session_worked(scenario,
                        files_rename(scenario->files, model_parent(model, from), model_name(from),
                                     model_parent(model, to), model_name(to), flags)))
        return;
    if (!flags)
        model_unlink(model, to);
    const unsigned moved = model->places[from];
    model->places[from] = model->places[to];
    model->places[to] = moved;
}

static void step_directory(struct scenario *scenario)
{
    const unsigned index = 1 + scenario_roll(scenario, MODEL_DIRECTORIES - 1);
    const char *name = model_directory_names[index];
    struct inode inode = {.mode = S_IFDIR | 0755};
    if (scenario->model.directories[index]) {
        for (unsigned i = 0; i < MODEL_NAMES; i++)
            remove_at(scenario, index * MODEL_NAMES + i);
        if (!session_worked(scenario, files_remove(scenario->files, ROOT_INODE, name, true)))
            return;
    } else if (session_worked(scenario,
                              files_make(scenario->files, ROOT_INODE, name, NULL, &inode))) {
        files_forget(scenario->files, inode.number, 1);
    } else {
        return;
    }
    scenario->model.directories[index] = inode.number;
}

static int add_or_remove_fillers(struct scenario *scenario, bool grows)
{
    struct filler_link link;
    struct inode inode = {.mode = S_IFLNK | 0777};
    model_filler_link(scenario->model.fillers - !grows, &link);
    if (!grows)
        return files_remove(scenario->files, ROOT_INODE, link.name, false);
    const int error = files_make(scenario->files, ROOT_INODE, link.name, link.target, &inode);
    if (!error)
        files_forget(scenario->files, inode.number, 1);
    return error;
}

/* Commits of many pages bring checkpoints, and make the database grow and shrink. */
void step_fillers(struct scenario *scenario)
{
    const unsigned most = scenario->plan->trial == TRIAL_MEMORY ? 8 : MOST_FILLERS;
    for (unsigned rounds = 1 + scenario_roll(scenario, 4); rounds > 0; rounds--) {
        const unsigned goal =
            scenario->model.fillers ? 0 : most / 2 + scenario_roll(scenario, most / 2);
        while (scenario->model.fillers != goal &&
               session_worked(scenario, add_or_remove_fillers(scenario, goal)))
            scenario->model.fillers =
                goal ? scenario->model.fillers + 1 : scenario->model.fillers - 1;
        session_commit(scenario);
    }
}

void step_remove_all(struct scenario *scenario)
{
    for (unsigned place = 0; place < MODEL_PLACES && scenario->writing; place++)
        remove_at(scenario, place);
    session_commit(scenario);
}

const struct step steps_files[] = {
    {"write", 14, NEED_WRITING, step_write},
    {"write and sync", 14, NEED_WRITING, step_write_and_sync},
    {"sync", 10, NEED_WRITING, session_commit},
    {"truncate and chmod", 4, NEED_WRITING, step_set},
    {"punch a hole", 3, NEED_WRITING, step_punch},
    {"share extents", 4, NEED_WRITING, step_share},
    {"change an attribute", 2, NEED_WRITING, step_xattr},
    {"remove", 4, NEED_WRITING, step_remove},
    {"remove an open file", 2, NEED_WRITING, step_remove_open_file},
    {"remove all", 1, NEED_WRITING, step_remove_all},
    {"link", 2, NEED_WRITING, step_link},
    {"rename", 3, NEED_WRITING, step_rename},
    {"make or remove a directory", 2, NEED_WRITING, step_directory},
    {"fill or empty the catalog", 1, NEED_WRITING, step_fillers},
    {"read all", 4, NEED_NOTHING, session_compare},
    {0},
};
