/* Compaction: choosing the segments whose emptying frees the most for the least work. */
#include <errno.h>

#include "fs/files/internal.h"
#include "fs/files/move.h"
#include "fs/store/shard_status.h"

/*
 * On a full pool even a segment that is nearly all live is worth moving, as `df` has promised its
 * dead bytes. Its waste must be 1/FULL_POOL_SHARE of it, or failing that 1/LAST_SHARE. For less,
 * writes would be very slow and gain almost nothing.
 */
enum {
    FULL_POOL_SHARE = 32,
    LAST_SHARE = 512
};

/* Other writers add waste meanwhile, so one round without gain proves nothing. */
enum {
    FRUITLESS_MOST = 8
};

struct candidate {
    uint64_t number, live, waste;
    double yield;
};

/* The best so far, best first. */
struct ranking {
    size_t count;
    struct candidate of[VICTIMS_MOST];
};

uint64_t files_least_waste(const struct files *files)
{
    const struct xc_shape *shape = store_shape(files->store);
    return UINT64_C(8) * SECTOR * (shape->k + shape->m);
}

static bool ranking_admits(const struct ranking *ranking, const struct candidate *candidate)
{
    return ranking->count < VICTIMS_MOST || ranking->of[VICTIMS_MOST - 1].yield < candidate->yield;
}

static void ranking_add(struct ranking *ranking, const struct candidate *candidate)
{
    if (!ranking_admits(ranking, candidate))
        return;
    size_t at = ranking->count < VICTIMS_MOST ? ranking->count++ : VICTIMS_MOST - 1;
    for (; at > 0 && ranking->of[at - 1].yield < candidate->yield; at--)
        ranking->of[at] = ranking->of[at - 1];
    ranking->of[at] = *candidate;
}

/* Takes the best until they would fill a segment, and have at least `least_waste`. */
static void ranking_take(const struct ranking *ranking, uint64_t capacity, uint64_t least_waste,
                         struct victims *victims)
{
    for (size_t i = 0; i < ranking->count; i++) {
        const struct candidate *candidate = &ranking->of[i];
        if (victims->waste >= least_waste && victims->live + candidate->live > capacity)
            return;
        victims->numbers[victims->count++] = candidate->number;
        victims->live += candidate->live;
        victims->waste += candidate->waste;
    }
}

static bool may_move(struct files *files, const struct segment *segment, bool degraded)
{
    struct shard_status status;
    if (store_shard_status(files->store, segment, &status))
        return false;
    return degraded ? bit_count(status.unavailable | status.suspect) <= segment->tolerance
                    : !(status.missing | status.suspect);
}

static int next_segment(struct files *files, struct segment *segment)
{
    catalog_lock(files->catalog);
    return catalog_unlock(files->catalog,
                          store_next_segment(files->store, segment->row.number, segment));
}

int files_find_waste(struct files *files, unsigned share, bool degraded, struct waste *waste)
{
    struct ranking worst = {0}, plain = {0};
    struct segment segment = {0};
    struct space_list spaces;
    int error;
    *waste = (struct waste){0};
    store_list_space(files->store, &spaces);
    while (!(error = next_segment(files, &segment))) {
        const uint64_t size = segment_positions(&segment);
        const uint64_t live = min_u64(segment.row.live, size - min_u64(size, segment.row.dead));
        const struct move_estimate gain =
            store_estimate_move(files->store, &spaces, &segment, live);
        const struct candidate candidate = {segment.row.number, live, gain.waste,
                                            (double)gain.waste / (double)(gain.raw + 1)};
        /* Headers and padding are waste that a move would only make again. */
        const bool pays = share < LAST_SHARE ||
                          size - live > max_u64(size / share, 4 * segment_row_bytes(&segment));
        const bool is_worst =
            pays && gain.waste > gain.raw / share && ranking_admits(&worst, &candidate);
        const bool is_plain =
            (gain.narrow || gain.waste > gain.raw / 2) && ranking_admits(&plain, &candidate);
        if ((is_worst || is_plain) && !may_move(files, &segment, degraded))
            continue;
        waste->raw += gain.raw;
        waste->total += gain.waste;
        waste->any_narrow |= gain.narrow && is_plain;
        if (is_worst)
            ranking_add(&worst, &candidate);
        if (is_plain)
            ranking_add(&plain, &candidate);
    }
    const uint64_t capacity = store_segment_capacity(files->store, &spaces);
    ranking_take(&worst, capacity, files_least_waste(files), &waste->worst);
    ranking_take(&plain, capacity, files_least_waste(files), &waste->plain);
    return error == -ENOENT ? 0 : error;
}

static bool empty_worst(struct files *files, unsigned share, struct space_search *search)
{
    struct waste waste;
    if (files_find_waste(files, share, true, &waste) ||
        waste.worst.waste < files_least_waste(files))
        return false;
    if (!search->least_waste || waste.total < search->least_waste)
        *search = (struct space_search){.least_waste = waste.total};
    return search->fruitless++ < FRUITLESS_MOST &&
           !files_empty_in_turn(files, &waste.worst, &(struct mover){0});
}

bool files_make_space(struct files *files, struct space_search *search)
{
    const uint64_t available = store_available(files->store);
    store_take_turn(files->store);
    /* Whoever had the turn before may have made space already. */
    bool made = store_available(files->store) > available + files_least_waste(files);
    if (!made && !files_commit(files))
        made =
            empty_worst(files, FULL_POOL_SHARE, search) ||
            (empty_worst(files, LAST_SHARE, search) && store_available(files->store) > available);
    store_end_turn(files->store);
    return made || store_available(files->store) > available + files_least_waste(files);
}
