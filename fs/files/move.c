/* A move copies ranges of segments, not of files, so what files share stays shared. */
#include "fs/files/move.h"

#include <errno.h>
#include <stddef.h>
#include <stdlib.h>
#include <string.h>

#include "fs/files/internal.h"

enum {
    LISTED_MOST = 1 << 16,
    STEP_BYTES = 1 << 20,
    STEP_RANGES = 64,
    RELOCATIONS_MOST = 4096, /* each may dirty a catalog page */
    MOST_FAILED_PASSES = 8   /* each means that a disk has failed or filled */
};

/* Bytes of a segment. The inode and offset serve only to sort the ranges. */
struct range {
    struct extent extent;
    uint64_t floor; /* no extent that starts before this position reaches into them */
};

struct move {
    struct files *files;
    const uint64_t *segments;
    size_t segment_count;
    uint64_t from;
    const struct reserves *reserves;
    const struct mover *mover; /* NULL for a commit's own move */
    int unreadable;            /* the error of a range that this pass could not read */

    /* How far the listing has come. */
    size_t segment_at;
    struct extent after;

    /* What it found, without overlaps, and how much of that has been read. */
    size_t listed_count, listed_at;
    struct range listed[LISTED_MOST];

    /* What one step has read. */
    size_t step_count, step_bytes;
    struct range step[STEP_RANGES];
    int results[STEP_RANGES];
    uint8_t bytes[STEP_BYTES];
};

static uint64_t end_of(const struct extent *extent)
{
    return extent->position + extent->length;
}

/* ---- Listing ---- */

/* Extents that overlap make one range, which goes with the oldest of their files. */
static void list_extent(struct move *move, const struct extent *extent)
{
    struct extent *last = move->listed_count ? &move->listed[move->listed_count - 1].extent : NULL;
    if (!last || last->segment != extent->segment || extent->position >= end_of(last)) {
        move->listed[move->listed_count++] = (struct range){
            extent_clip_positions(extent, move->from, end_of(extent)), extent->position};
        return;
    }
    last->length = max_u64(end_of(last), end_of(extent)) - last->position;
    if (extent->inode < last->inode) {
        last->inode = extent->inode;
        last->offset = extent->offset;
    }
}

/*
 * Lists more of the current segment. Returns 1 if the list is full, or 0 once the segment is done.
 */
static int list_segment(struct move *move)
{
    struct catalog *catalog = move->files->catalog;
    struct extent found[256];
    while (move->listed_count + COUNT(found) <= LISTED_MOST) {
        catalog_lock(catalog);
        const int count = extents_of_segment(catalog, move->segments[move->segment_at], move->from,
                                             &move->after, found, COUNT(found));
        catalog_unlock(catalog, 0);
        if (count <= 0) {
            move->segment_at++;
            move->after = (struct extent){0};
            return count;
        }
        for (int i = 0; i < count; i++)
            list_extent(move, &found[i]);
        move->after = found[count - 1];
    }
    return 1;
}

static int by_file(const void *a, const void *b)
{
    const struct extent *left = &((const struct range *)a)->extent;
    const struct extent *right = &((const struct range *)b)->extent;
    if (left->inode != right->inode)
        return left->inode > right->inode ? 1 : -1;
    return (left->offset > right->offset) - (left->offset < right->offset);
}

static int list_ranges(struct move *move)
{
    int full = 0;
    move->listed_count = move->listed_at = 0;
    while (!full && move->segment_at < move->segment_count)
        full = list_segment(move);
    qsort(move->listed, move->listed_count, sizeof *move->listed, by_file);
    return full < 0 ? full : 0;
}

/* ---- Steps ---- */

/* Asks for the first part of the next listed range that is still live, and drops that from it. */
static int read_range(struct move *move, struct reading *reading)
{
    catalog_assert_locked(move->files->catalog);
    struct range *range = &move->listed[move->listed_at];
    const uint64_t end = end_of(&range->extent);
    struct extent user;
    const int found =
        extents_of_range(move->files->catalog, &range->extent, range->floor, &user, 1);
    if (found <= 0) {
        move->listed_at++;
        return found;
    }
    const uint64_t start = max_u64(user.position, range->extent.position);
    uint64_t stop = min_u64(min_u64(end, end_of(&user)), start + STEP_BYTES - move->step_bytes);
    /* A stripe that is in memory must not be given up with a neighbour that is lost. */
    stop = min_u64(stop, store_stripe_end(move->files->store, user.segment, start));
    struct range *part = &move->step[move->step_count];
    *part = (struct range){extent_clip_positions(&range->extent, start, stop), range->floor};
    if (stop < end)
        range->extent = extent_clip_positions(&range->extent, stop, end);
    else
        move->listed_at++;
    uint8_t *out = move->bytes + move->step_bytes;
    move->step_bytes += part->extent.length;
    return store_read_add(reading, &part->extent, out, &move->results[move->step_count++]);
}

static int read_step(struct move *move)
{
    struct files *files = move->files;
    move->step_count = move->step_bytes = 0;
    catalog_lock(files->catalog);
    struct reading *reading = store_read_begin(files->store);
    int error = reading ? 0 : -ENOMEM;
    for (size_t i = 0; i < STEP_RANGES && !error && move->listed_at < move->listed_count &&
                       move->step_bytes < STEP_BYTES;
         i++)
        error = read_range(move, reading);
    catalog_unlock(files->catalog, 0);
    const int finished = reading ? store_read_finish(reading) : 0;
    return error ? error : finished;
}

static int write_range(struct files *files, struct range old, const uint8_t *bytes)
{
    catalog_assert_commit_locked(files->catalog);
    catalog_assert_locked(files->catalog);
    for (uint64_t left = old.extent.length; left; left -= old.extent.length) {
        struct extent fresh = {0};
        int error = relocations_reserve(files);
        if (!error)
            error = store_append(files->store, bytes, left, true, &fresh);
        if (error)
            return error;
        old.extent.length = fresh.length;
        files->relocations[files->relocation_count++] =
            (struct relocation){old.extent, old.floor, fresh.segment, fresh.position};
        old.extent.position += fresh.length;
        bytes += fresh.length;
    }
    return 0;
}

/* A commit's own moves, which have no mover, hold the commit lock throughout. */
static void lock_commits(const struct move *move)
{
    if (move->mover)
        catalog_commit_lock(move->files->catalog);
}

static void unlock_commits(const struct move *move)
{
    if (move->mover)
        catalog_commit_unlock(move->files->catalog);
}

static int write_step(struct move *move)
{
    struct files *files = move->files;
    const uint8_t *bytes = move->bytes;
    store_throttle(files->store);
    store_make_space(files->store, STEP_BYTES);
    lock_commits(move);
    catalog_lock(files->catalog);
    store_allow_reserves(files->store, move->reserves);
    int error = catalog_failed(files->catalog) ? -EIO : 0;
    for (size_t i = 0; i < move->step_count && !error; bytes += move->step[i++].extent.length) {
        if (move->results[i])
            move->unreadable = move->mover ? move->results[i] : -ENODATA;
        else
            error = write_range(files, move->step[i], bytes);
    }
    store_allow_reserves(files->store, NULL);
    change_end(files, error);
    if (!error && files->relocation_count >= RELOCATIONS_MOST)
        error = relocations_apply(files);
    unlock_commits(move);
    return error;
}

/* Ends a pass by repointing the extents. Returns why some copies had to be dropped, or 0. */
static int apply_copies(const struct move *move)
{
    struct files *files = move->files;
    lock_commits(move);
    relocations_apply(files);
    const int error = files->copy_error;
    files->copy_error = 0;
    unlock_commits(move);
    return error;
}

/* Only a commit's own moves go on when changes are refused. */
static int pause_move(const struct move *move)
{
    const struct mover *mover = move->mover;
    if (!mover)
        return 0;
    const int error = move->files->writable ? files_commit_error(move->files) : -EROFS;
    return error || !mover->pause ? error : mover->pause(mover->context, move->step_bytes);
}

static int move_listed(struct move *move)
{
    int error = 0;
    while (!error && move->listed_at < move->listed_count) {
        error = read_step(move);
        if (!error)
            error = write_step(move);
        if (!error)
            error = pause_move(move);
    }
    return error;
}

/* Goes once through the segments. Returns whether there was anything in them, or an error. */
static int move_pass(struct move *move)
{
    int error;
    bool any = false;
    move->segment_at = 0;
    while (!(error = list_ranges(move)) && move->listed_count) {
        any = true;
        if ((error = move_listed(move)))
            break;
    }
    return error ? error : any;
}

/*
 * Repeats passes until the segments are empty, as a file that was cloned meanwhile may have an
 * extent that the listing missed.
 */
static int move_all(struct move *move)
{
    for (unsigned failed = 0;;) {
        move->unreadable = 0;
        const int found = move_pass(move), failure = apply_copies(move);
        if (found <= 0)
            return found;
        if (failure && (error_is_shortage(failure) || ++failed == MOST_FAILED_PASSES))
            return failure;
        if (!failure && move->unreadable)
            return move->unreadable;
    }
}

/* The arrays are large, and stay untouched until they are used. */
static struct move *move_new(struct files *files, const struct reserves *reserves,
                             const struct mover *mover)
{
    struct move *move = malloc(sizeof *move);
    if (!move)
        return NULL;
    memset(move, 0, offsetof(struct move, listed));
    move->files = files;
    move->reserves = reserves;
    move->mover = mover;
    return move;
}

static int move_segments(struct files *files, const uint64_t *segments, size_t count, uint64_t from,
                         const struct reserves *reserves, const struct mover *mover)
{
    struct move *move = move_new(files, reserves, mover);
    if (!move)
        return -ENOMEM;
    move->segments = segments;
    move->segment_count = count;
    move->from = from;
    const int result = move_all(move);
    free(move);
    return result;
}

int files_move(struct files *files, uint64_t segment, uint64_t from)
{
    catalog_assert_commit_locked(files->catalog);
    return move_segments(files, &segment, 1, from, NULL, NULL);
}

/* ---- Chosen extents ---- */

static int move_chosen(struct move *move, const struct extent *extents, size_t count)
{
    struct files *files = move->files;
    store_assert_turn(files->store);
    if (store_catalog_is_old(files->store))
        return -EPERM;
    int error = change_begin(files, false);
    if (!error)
        store_widen_moves(files->store);
    if (change_end(files, error))
        return error;
    for (size_t i = 0; i < count; i++)
        move->listed[move->listed_count++] = (struct range){extents[i], extents[i].position};
    error = move_listed(move);
    const int failure = apply_copies(move);
    return error ? error : failure ? failure : move->unreadable;
}

int files_move_extents(struct files *files, const struct extent *extents, size_t count,
                       const struct mover *mover)
{
    if (count > LISTED_MOST)
        return -EINVAL;
    const struct reserves none = {0};
    struct move *move = move_new(files, &none, mover);
    if (!move)
        return -ENOMEM;
    store_take_turn(files->store);
    const int error = move_chosen(move, extents, count);
    store_end_turn(files->store);
    free(move);
    return error;
}

/* ---- Whole segments ---- */

static int empty_together(struct files *files, const uint64_t *numbers, size_t count,
                          const struct mover *mover)
{
    struct reserves reserves = {0};
    struct segment segment;
    int error = change_begin(files, false);
    for (size_t i = 0; i < count && !error; i++) {
        error = store_segment(files->store, numbers[i], &segment);
        if (!error)
            reserves_add(&reserves, &segment);
        store_finish(files->store, numbers[i]);
        error = error == -ENOENT ? 0 : error;
    }
    change_end(files, error);
    return error ? error : move_segments(files, numbers, count, 0, &reserves, mover);
}

/* A move that runs out of space halfway through many segments would free none of them. */
static int empty_singly(struct files *files, const struct victims *victims,
                        const struct mover *mover)
{
    int unreadable = 0;
    for (size_t i = 0; i < victims->count; i++) {
        int error = empty_together(files, &victims->numbers[i], 1, mover);
        if (error_is_full(error) && !files_commit(files))
            error = empty_together(files, &victims->numbers[i], 1, mover);
        if (error && error != -EIO)
            return error;
        unreadable = error ? error : unreadable;
    }
    return unreadable;
}

int files_empty_in_turn(struct files *files, const struct victims *victims,
                        const struct mover *mover)
{
    store_assert_turn(files->store);
    if (store_catalog_is_old(files->store))
        return -EPERM;
    catalog_lock(files->catalog);
    store_widen_moves(files->store);
    catalog_unlock(files->catalog, 0);
    int error = store_available(files->store) / 2 >= victims->live
                    ? empty_together(files, victims->numbers, victims->count, mover)
                    : -ENOSPC;
    if (error_is_full(error))
        error = empty_singly(files, victims, mover);
    const int committed = files_commit(files);
    return committed ? committed : error;
}

int files_empty(struct files *files, const struct victims *victims, const struct mover *mover)
{
    store_take_turn(files->store);
    const int error = files_empty_in_turn(files, victims, mover);
    store_end_turn(files->store);
    return error;
}
