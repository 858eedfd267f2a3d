/*
 * `disk add`, `disk remove` and `disk replace`. Each finds out from the pool how far an earlier run
 * came, checks all that it can before its first write, and does the rest.
 */
#include <errno.h>
#include <inttypes.h>

#include "fs/reshape/internal.h"

/* ---- Checks ---- */

/* Whether the directory can become a disk, in the place of `old` if that is not NULL. */
static int check_new(struct reshape *job, const struct operand *new, const struct member *old)
{
    const char *neighbour;
    const int error = operand_check_new(job->pool, new, old, &neighbour, job->problem);
    if (neighbour)
        reshape_note(job, "%s and %s are on the same device, and would fail together.", neighbour,
                     new->candidate.path);
    return error;
}

static int check_count(struct reshape *job)
{
    if (pool_count_members(job->pool) < DISKS_MAX_MEMBERS)
        return 0;
    return problem_usage(
        job->problem, "a pool has at most %d disks. First take one out with `xorfs disk remove`.",
        DISKS_MAX_MEMBERS);
}

/* Whether what the member holds fits on the others, and on `new` if that is not NULL. */
static int check_fit(struct reshape *job, const struct operand *old, const struct candidate *new)
{
    struct space_list spaces;
    uint64_t shortfall = 0;
    store_list_space(pool_store(job->pool), &spaces);
    struct free_space *own = space_list_find(&spaces, member_number(old->member));
    if (own)
        *own = spaces.of[--spaces.count];
    if (new)
        spaces.of[spaces.count++] = new->space;
    const int error = migrate_shortfall(job->pool, member_number(old->member), &spaces, &shortfall);
    if (error || !shortfall)
        return error;
    return problem_set(job->problem, -ENOSPC,
                       "without %s the files would not fit, by %" PRIu64
                       " MiB. Nothing was changed. Delete files or add a disk first.",
                       old->candidate.path, div_up(shortfall, 1 << 20));
}

static int refuse_unknown(struct reshape *job, const struct operand *old)
{
    return problem_usage(job->problem,
                         "%s is not one of the pool's disks. `xorfs status` lists them.",
                         old->candidate.path);
}

/*
 * Whether the member NEW took the place of OLD, which is no member: in an earlier run, or by being
 * moved from there. Nothing in OLD can show that, since the directory that was meant as NEW may be
 * empty too, or be a former disk.
 */
static bool was_replaced(const struct operand *old, const struct operand *new)
{
    return member_came_from(new->member, old->candidate.path) ||
           member_came_from(new->member, old->candidate.probe.real) ||
           (old->disk && member_came_from(new->member, disk_path(old->disk)));
}

static int refuse_swapped(struct reshape *job, const struct operand *old, const struct operand *new)
{
    return problem_usage(
        job->problem,
        "%s is not one of the pool's disks, and %s is one, so nothing was changed. "
        "The disk to be replaced comes first, and the empty directory second. "
        "`xorfs status` lists the disks, and says if any needs a rebuild.",
        old->candidate.path, new->candidate.path);
}

/* ---- Steps ---- */

/* The directory has left the pool, but what is in it, or beside it on its drive, may be needed. */
static void judge_old_directory(struct reshape *job, const struct operand *old)
{
    const char *neighbour;
    job->keep_old |= !operand_is_dispensable(job->pool, old, &neighbour);
    if (neighbour)
        reshape_note(job, "The drive of %s has to stay, because %s is on it too.",
                     old->candidate.path, neighbour);
}

/* `old`, if not NULL, starts to leave. */
static int join(struct reshape *job, const struct operand *new, const struct operand *old)
{
    const int error = reshape_start_writing(job, false);
    return error ? error
                 : membership_join(job->pool, &new->candidate, old ? old->member : NULL,
                                   old ? old->candidate.path : NULL, job->problem);
}

static int add_to_config(struct reshape *job, const struct operand *new)
{
    const struct amendment amendment = {.add = disk_path(member_disk(new->member))};
    return pool_amend_config(job->pool, &amendment, job->problem);
}

/* Takes a directory that is no member out of the config. Nothing in it is touched. */
static int forget(struct reshape *job, const struct operand *old)
{
    const int error = old->disk ? membership_forget(job->pool, old->disk, job->problem) : 0;
    if (!error && (!old->member || member_disk(old->member) != old->disk))
        judge_old_directory(job, old);
    return error;
}

static void note_staying(struct reshape *job, const struct operand *old)
{
    reshape_note(job,
                 "%s stays in the pool, because data that it may have a part of cannot be read. "
                 "Bring back the missing disks, or delete the files below.",
                 old->candidate.path);
}

/* A repair that was under way when the member began to leave may give it one more shard. */
static int drain_and_remove(struct reshape *job, const struct operand *old)
{
    int error = -EBUSY;
    for (unsigned round = 0; round < 3 && error == -EBUSY; round++) {
        error = migrate_drain(job, member_number(old->member));
        if (!error)
            error = rescue_copies(job);
        if (!error && !job->incomplete)
            error = membership_remove(job->pool, old->member, job->problem);
    }
    if (!error && job->incomplete)
        note_staying(job, old);
    else if (!error)
        judge_old_directory(job, old);
    return error;
}

static int rescue_and_forget(struct reshape *job, const struct operand *old)
{
    const int error = old->disk ? rescue_copies(job) : 0;
    if (!error && job->incomplete)
        note_staying(job, old);
    return error || job->incomplete ? error : forget(job, old);
}

/* The old directory stays listed, and is read from, until the new one has all that it had. */
static int refill_and_forget(struct reshape *job, const struct operand *old, uint32_t member)
{
    int error = refill_member(job, member);
    if (!error && !job->incomplete)
        error = rescue_copies(job);
    if (!error && job->incomplete)
        reshape_note(job,
                     "Not all that %s held could be rebuilt. If a lost disk comes back, run "
                     "this again.",
                     old->candidate.path);
    return error || job->incomplete ? error : forget(job, old);
}

/* ---- The jobs ---- */

int reshape_add(struct reshape *job, const char *path)
{
    struct operand new;
    int error = operand_find_new(job, path, &new);
    if (error)
        return error;
    if (!new.online) {
        if (!(error = check_count(job)) && !(error = check_new(job, &new, NULL)))
            error = join(job, &new, NULL);
        return error;
    }
    reshape_note(job, "%s was one of the pool's disks already.", new.candidate.path);
    if (!(error = add_to_config(job, &new)) && !(error = reshape_start_writing(job, false)) &&
        member_is_leaving(new.member))
        error = membership_set_leaving(job->pool, NULL);
    return error;
}

int reshape_remove(struct reshape *job, const char *path)
{
    struct operand old;
    int error = operand_find_old(job, path, &old);
    if (error)
        return error;
    if (!old.member) {
        /*
         * An unlisted directory is known to be a former disk only if it has its label and no
         * catalog.
         */
        if (!old.disk && (old.belonging != BELONGS_NOWHERE ||
                          pool_has_member(job->pool, &old.candidate.probe.label.disk)))
            return refuse_unknown(job, &old);
        if (old.disk)
            job->keep_old = true;
        /* Commit again, since the commit that dropped it may so far be on too few disks. */
        error = reshape_start_writing(job, false);
        return error ? error : rescue_and_forget(job, &old);
    }
    error = membership_check_removal(job->pool, old.member, job->problem);
    if (!error)
        error = check_fit(job, &old, NULL);
    if (!error)
        error = reshape_start_writing(job, false);
    if (!error)
        error = reclaim_before_moving(job->pool, job->problem);
    if (!error)
        error = membership_set_leaving(job->pool, old.member);
    return error ? error : drain_and_remove(job, &old);
}

/* The new disk takes the old one's place in every segment, and is rebuilt. */
static int take_place(struct reshape *job, const struct operand *old, const struct operand *new)
{
    int error = candidate_has_our_label(job->pool, &new->candidate)
                    ? 0
                    : check_fit(job, old, &new->candidate);
    if (!error)
        error = reshape_start_writing(job, true);
    /* This comes first, because NEW is the member from the moment that it has the label. */
    if (!error && new->member != old->member)
        error = membership_note_replaced(job->pool, old->member, old->candidate.path);
    if (!error)
        error = membership_replace(job->pool, &new->candidate, old->member, job->progress,
                                   job->problem);
    return error ? error : refill_and_forget(job, old, member_number(old->member));
}

/* Finishes a replacement in which an earlier run has already made NEW a member. */
static int resume(struct reshape *job, const struct operand *old, const struct operand *new)
{
    const bool both = old->member && old->member != new->member;
    if (both && !member_is_leaving(old->member))
        return problem_usage(
            job->problem,
            "%s is one of the pool's disks already, so it cannot take the place of "
            "%s. Name an empty directory as the new disk.",
            new->candidate.path, old->candidate.path);
    if (!old->member && !was_replaced(old, new))
        return refuse_swapped(job, old, new);
    /* OLD may be the mount point of a member's drive, which must not be called dispensable. */
    if (!old->member && !old->disk && old->candidate.probe.kind == PROBE_FOREIGN &&
        !probe_is_vacant(&old->candidate.probe, pool_id(job->pool)))
        return refuse_unknown(job, old);
    if (!old->member && !old->disk)
        reshape_note(
            job,
            "%s was not one of the pool's disks any more. %s has taken its place, and is in use.",
            old->candidate.path, new->candidate.path);
    int error = add_to_config(job, new);
    if (!error)
        error = reshape_start_writing(job, !both);
    if (!error && old->member != new->member)
        error = membership_note_replaced(job->pool, new->member, old->candidate.path);
    if (error)
        return error;
    return both ? drain_and_remove(job, old)
                : refill_and_forget(job, old, member_number(new->member));
}

/* A disk that works stays a member until its shards are on the new one, and so protects them. */
int reshape_replace(struct reshape *job, const char *old_path, const char *new_path)
{
    struct operand old, new;
    int error = operand_find_new(job, new_path, &new);
    if (!error)
        error = operand_find_old(job, old_path, &old);
    if (error)
        return error;
    if (new.online)
        return resume(job, &old, &new);
    if (!old.member)
        return new.member ? refuse_swapped(job, &old, &new) : refuse_unknown(job, &old);
    if ((error = check_new(job, &new, old.member)))
        return error;
    if (candidate_has_our_label(job->pool, &new.candidate)
            ? id_equal(&new.candidate.probe.label.disk, member_id(old.member))
            : !old.online)
        return take_place(job, &old, &new);
    if (new.member)
        return problem_usage(
            job->problem, "%s holds another of the pool's former disks. Name an empty directory.",
            new.candidate.path);
    error = check_count(job);
    if (!error)
        error = check_fit(job, &old, &new.candidate);
    if (!error)
        error = join(job, &new, &old);
    return error ? error : drain_and_remove(job, &old);
}
