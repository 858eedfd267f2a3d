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
    MOST_CROWD = 160
};

static unsigned pick_place(struct story *story)
{
    for (;;) {
        const unsigned place = story_roll(story, MODEL_PLACES);
        if (model_parent(&story->model, place))
            return place;
    }
}

static int create_at(struct story *story, unsigned place)
{
    struct inode inode = {.mode = S_IFREG | 0644};
    const int error = files_make(story->files, model_parent(&story->model, place),
                                 model_name(place), NULL, &inode);
    if (!session_worked(story, error))
        return error;
    files_forget(story->files, inode.number, 1);
    model_link(&story->model, place, &inode);
    return 0;
}

/* Creates the file if need be. NULL if that failed. */
static struct item *file_at(struct story *story, unsigned place)
{
    if (!model_item(&story->model, place))
        create_at(story, place);
    return model_item(&story->model, place);
}

static struct item *pick_file(struct story *story)
{
    return file_at(story, pick_place(story));
}

static uint64_t pick_size(struct story *story)
{
    const bool large = story->large && dice_one_in(&story->dice, 3);
    return 1 + story_roll(story, large ? LARGE_FILE : story_roll(story, 2) ? SMALL_FILE : 5000);
}

static uint64_t pick_offset(struct story *story, const struct item *item)
{
    const uint64_t choices[] = {0, item->size, story_roll(story, item->size + 5000)};
    return min_u64(choices[story_roll(story, COUNT(choices))], LARGE_FILE);
}

void step_write(struct story *story)
{
    struct item *item = pick_file(story);
    if (!item)
        return;
    const uint64_t offset = pick_offset(story, item), size = pick_size(story);
    uint8_t *data = own_resize(NULL, size);
    noise_fill(data, size, dice_next(&story->dice), 0);
    hooks.appended = 0;
    story->write = (struct write){item, data, offset};
    const ssize_t done = files_write(story->files, item->number, data, size, offset, true);
    story->write.item = NULL;
    if (session_worked(story, done)) {
        if ((uint64_t)done < size)
            session_worked(story,
                           story->known.tight || story->machine->no_inodes ? -ENOSPC : -EROFS);
        item_write(item, data, (size_t)done, offset);
    }
    own_free(data);
}

void step_write_and_sync(struct story *story)
{
    step_write(story);
    session_commit(story);
}

static void step_set(struct story *story)
{
    struct item *item = pick_file(story);
    if (!item)
        return;
    const uint64_t size = story_roll(story, 3) ? pick_offset(story, item) : 0;
    const uint32_t mode = S_IFREG | story_roll(story, 0777);
    struct inode inode = {.size = size, .mode = mode};
    if (!session_worked(story, files_set(story->files, item->number, SET_SIZE | SET_MODE, &inode)))
        return;
    item_resize(item, size);
    item->mode = mode;
}

static void step_punch(struct story *story)
{
    struct item *item = pick_file(story);
    if (!item)
        return;
    const uint64_t offset = story_roll(story, item->size + 1), size = pick_size(story);
    if (!session_worked(story,
                        files_allocate(story->files, item->number, RANGE_CLEAR, offset, size)))
        return;
    if (offset < item->size)
        memset(item->bytes + offset, 0, min_u64(size, item->size - offset));
}

static void step_share(struct story *story)
{
    const struct item *source = pick_file(story);
    struct item *target = pick_file(story);
    if (!source || !target || source == target || !source->size)
        return;
    const uint64_t from = story_roll(story, source->size), to = pick_offset(story, target);
    const int64_t done =
        files_copy(story->files, source->number, from, target->number, to, pick_size(story));
    if (!session_worked(story, done))
        return;
    item_write(target, source->bytes + from, (size_t)done, to);
}

static void step_xattr(struct story *story)
{
    struct item *item = pick_file(story);
    if (!item)
        return;
    uint8_t value[MODEL_XATTR_MAX];
    const unsigned which = story_roll(story, MODEL_XATTRS), size = story_roll(story, sizeof value);
    const char *name = model_xattr_names[which];
    const bool removes = item->xattrs[which] && story_roll(story, 2);
    noise_fill(value, size, dice_next(&story->dice), 0);
    const int error = removes ? files_xattr_remove(story->files, item->number, name)
                              : files_xattr_put(story->files, item->number, name, value, size, 0);
    if (!session_worked(story, error))
        return;
    item->xattrs[which] = removes ? 0 : hash64(value, size, 0);
}

/* ---- Names ---- */

static void remove_at(struct story *story, unsigned place)
{
    if (!model_item(&story->model, place) ||
        !session_worked(story, files_remove(story->files, model_parent(&story->model, place),
                                            model_name(place), false)))
        return;
    model_unlink(&story->model, place);
}

void step_remove(struct story *story)
{
    remove_at(story, pick_place(story));
}

/* The file stays open until the pool is closed, or the process dies. */
static void step_remove_open_file(struct story *story)
{
    const unsigned place = pick_place(story);
    struct inode inode;
    if (model_item(&story->model, place) &&
        session_worked(story, files_lookup(story->files, model_parent(&story->model, place),
                                           model_name(place), &inode)))
        remove_at(story, place);
}

static void step_link(struct story *story)
{
    const struct item *item = pick_file(story);
    const unsigned place = pick_place(story);
    struct inode inode;
    if (!item || model_item(&story->model, place) ||
        !session_worked(story,
                        files_link(story->files, item->number, model_parent(&story->model, place),
                                   model_name(place), &inode)))
        return;
    files_forget(story->files, inode.number, 1);
    model_link(&story->model, place, &inode);
}

static void step_rename(struct story *story)
{
    struct model *model = &story->model;
    const unsigned from = pick_place(story), to = pick_place(story);
    if (!file_at(story, from) || model->places[from] == model->places[to])
        return;
    const unsigned flags = model->places[to] && !story_roll(story, 3) ? RENAME_EXCHANGE : 0;
    if (!session_worked(story,
                        files_rename(story->files, model_parent(model, from), model_name(from),
                                     model_parent(model, to), model_name(to), flags)))
        return;
    if (!flags)
        model_unlink(model, to);
    const unsigned moved = model->places[from];
    model->places[from] = model->places[to];
    model->places[to] = moved;
}

static void step_directory(struct story *story)
{
    const unsigned index = 1 + story_roll(story, MODEL_DIRECTORIES - 1);
    const char *name = model_directory_names[index];
    struct inode inode = {.mode = S_IFDIR | 0755};
    if (story->model.directories[index]) {
        for (unsigned i = 0; i < MODEL_NAMES; i++)
            remove_at(story, index * MODEL_NAMES + i);
        if (!session_worked(story, files_remove(story->files, ROOT_INODE, name, true)))
            return;
    } else if (session_worked(story, files_make(story->files, ROOT_INODE, name, NULL, &inode))) {
        files_forget(story->files, inode.number, 1);
    } else {
        return;
    }
    story->model.directories[index] = inode.number;
}

static int grow_or_shrink_crowd(struct story *story, bool grows)
{
    struct crowd_link link;
    struct inode inode = {.mode = S_IFLNK | 0777};
    model_crowd_link(story->model.crowd - !grows, &link);
    if (!grows)
        return files_remove(story->files, ROOT_INODE, link.name, false);
    const int error = files_make(story->files, ROOT_INODE, link.name, link.target, &inode);
    if (!error)
        files_forget(story->files, inode.number, 1);
    return error;
}

/* Commits of many pages bring checkpoints, and make the database grow and shrink. */
void step_crowd(struct story *story)
{
    const unsigned most = story->plan->trial == TRIAL_MEMORY ? 8 : MOST_CROWD;
    for (unsigned rounds = 1 + story_roll(story, 4); rounds > 0; rounds--) {
        const unsigned goal = story->model.crowd ? 0 : most / 2 + story_roll(story, most / 2);
        while (story->model.crowd != goal &&
               session_worked(story, grow_or_shrink_crowd(story, goal)))
            story->model.crowd = goal ? story->model.crowd + 1 : story->model.crowd - 1;
        session_commit(story);
    }
}

void step_remove_all(struct story *story)
{
    for (unsigned place = 0; place < MODEL_PLACES && story->writing; place++)
        remove_at(story, place);
    session_commit(story);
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
    {"fill or empty the catalog", 1, NEED_WRITING, step_crowd},
    {"read all", 4, NEED_NOTHING, session_compare},
    {0},
};
