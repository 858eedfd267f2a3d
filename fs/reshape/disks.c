/*
 * `disk add`, `disk remove` and `disk replace`. Each finds out from the pool how far an earlier run
 * came, checks all that it can before its first write, and does the rest.
 *
 * Only these jobs add and drop members, and one at a time, so they may keep a pointer to one.
 */
#include <errno.h>
#include <inttypes.h>
#include <string.h>

#include "fs/base/hash.h"
#include "fs/pool/mount_match.h"
#include "fs/repair/reclaim.h"
#include "fs/reshape/operand.h"

/* ---- Checks ---- */

static int check_contents(struct reshape *job, const struct candidate *candidate,
                          const struct member *old, bool in_place)
{
    const struct probe_result *probe = &candidate->probe;
    const char *complaint = NULL;
    if (probe->kind == PROBE_ERROR)
        return problem_usage(job->problem, "cannot use %s: %s. Name another directory.",
                             candidate->path, strerror(-probe->error));
    if (candidate_is_ours(job->pool, candidate)) {
        const struct member *twin = members_find(job->pool, &probe->label.disk);
        if (twin && twin != old)
            complaint = "is a copy of one of the pool's disks. Name an empty directory";
    } else if (!probe_is_vacant(probe, &job->pool->id) || (probe->remains && !in_place)) {
        complaint = probe->kind == PROBE_FOREIGN
                        ? "has files in it. Name an empty directory"
                        : "is a disk of another pool. Name an empty directory";
    }
    if (!complaint && !probe->creatable)
        complaint = "cannot be written. Check its permissions and its mount";
    if (!complaint && !candidate->space.utmost)
        complaint = "has too little free space even for the catalog. Use a larger drive";
    return complaint ? problem_usage(job->problem, "%s %s.", candidate->path, complaint) : 0;
}

/* Needs the roster lock. For a member that is to be made anew in its own place. */
static int check_mount(struct reshape *job, const struct operand *new)
{
    const struct probe_result *probe = &new->candidate.probe;
    if (!probe_is_vacant(probe, &job->pool->id) ||
        mount_match_of(job->pool, new->member, probe) != MOUNT_MISSING)
        return 0;
    mount_match_explain(MOUNT_MISSING, new->member, new->candidate.path, job->problem);
    job->problem->usage = true;
    return -EINVAL;
}

/* Whether the directory can become a disk, in the place of `old` if that is not NULL. */
static int check_new(struct reshape *job, const struct operand *new, const struct member *old)
{
    struct pool *pool = job->pool;
    const struct probe_result *probe = &new->candidate.probe;
    const char *path = new->candidate.path, *neighbour = NULL;
    if (new->member &&new->member != old)
        return problem_usage(job->problem,
                             "%s is the place of one of the pool's disks, which is not working. "
                             "Bring its drive back, or mount a new one there and run `xorfs disk "
                             "replace POOL %s %s`.",
                             path, path, path);
    lock_acquire(&pool->members_lock);
    int error = 0;
    for (size_t i = 0; i < disks_count(pool->set) && !error; i++) {
        struct disk *disk = disks_at(pool->set, i);
        const struct probe_result *other = &pool->slots[i].probe;
        if (disk == new->disk || pool->slots[i].retired)
            continue;
        error = config_check_apart(other->real, probe->real, job->problem);
        if (disk_health(disk).writable && probes_share_drive(other, probe) &&
            members_at(pool, disk) != old)
            neighbour = disk_path(disk);
    }
    if (!error && new->member)
        error = check_mount(job, new);
    if (!error)
        error = check_contents(job, &new->candidate, old, new->member != NULL);
    lock_release(&pool->members_lock);
    if (neighbour)
        reshape_note(job, "%s and %s are on the same device, and would fail together.", neighbour,
                     path);
    return error;
}

static int check_count(struct reshape *job)
{
    if (job->pool->member_count < DISKS_MAX_MEMBERS)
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
    store_list_space(job->pool->store, &spaces);
    struct free_space *own = space_list_find(&spaces, old->member->row.number);
    if (own)
        *own = spaces.of[--spaces.count];
    if (new)
        spaces.of[spaces.count++] = new->space;
    const int error = migrate_shortfall(job->pool, old->member->row.number, &spaces, &shortfall);
    if (error || !shortfall)
        return error;
    return problem_set(job->problem, -ENOSPC,
                       "without %s the files would not fit, by %" PRIu64
                       " MiB. Nothing was changed. Delete files or add a disk first.",
                       old->candidate.path, div_up(shortfall, 1 << 20));
}

static int check_enough_stay(struct reshape *job, const struct operand *old)
{
    struct pool *pool = job->pool;
    const struct xc_shape *shape = store_shape(pool->store);
    const size_t left = pool->member_count - 1;
    lock_acquire(&pool->members_lock);
    const size_t online = pool->online_count - member_is_online(old->member);
    lock_release(&pool->members_lock);
    if (left < shape->k + shape->m)
        return problem_usage(job->problem,
                             "%u+%u needs %u disks, and only %zu would be left. First use fewer "
                             "shards with `xorfs restripe`, or run `xorfs disk replace`.",
                             shape->k, shape->m, shape->k + shape->m, left);
    if (online < epoch_quorum_of(pool, left))
        return problem_set(job->problem, -EROFS,
                           "only %zu of the other %zu disks are here, which is too few to write. "
                           "Bring the rest back first, or replace them.",
                           online, left);
    return 0;
}

static int refuse_unknown(struct reshape *job, const struct operand *old)
{
    return problem_usage(job->problem,
                         "%s is not one of the pool's disks. `xorfs status` lists them.",
                         old->candidate.path);
}

static uint64_t hash_path(const char *path)
{
    return hash64(path, strlen(path), 0);
}

static bool came_from(const struct member *member, const char *path)
{
    return member->row.replaced == hash_path(path) || strcmp(member->recorded, path) == 0;
}

/*
 * Whether the member NEW took the place of OLD, which is no member: in an earlier run, or by being
 * moved from there. Nothing in OLD can show that, since the directory that was meant as NEW may be
 * empty too, or be a former disk.
 */
static bool was_replaced(const struct operand *old, const struct operand *new)
{
    return came_from(new->member, old->candidate.path) ||
           came_from(new->member, old->candidate.probe.real) ||
           (old->disk && came_from(new->member, disk_path(old->disk)));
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

/* ---- What may be said of the old directory ---- */

/* Keeps the program from saying that the old disk can be taken away. */
static void withhold_release(struct reshape *job)
{
    json_object_set_new(job->listed, "keep", json_true());
}

/* The directory has left the pool, but what is in it, or beside it on its drive, may be needed. */
static void weigh_release(struct reshape *job, const struct operand *old)
{
    struct pool *pool = job->pool;
    const char *neighbour = NULL;
    lock_acquire(&pool->members_lock);
    const struct probe_result *probe =
        old->disk ? &pool_slot(pool, old->disk)->probe : &old->candidate.probe;
    const bool ours = probe->kind == PROBE_LABELLED && id_equal(&probe->label.pool, &pool->id);
    if (!ours && probe->kind != PROBE_ERROR && !probe_is_vacant(probe, &pool->id))
        withhold_release(job);
    for (size_t i = 0; i < pool->member_count && ours; i++) {
        const struct member *member = &pool->members[i];
        if (member_is_online(member) && member->disk != old->disk &&
            probes_share_drive(probe, &pool_slot(pool, member->disk)->probe))
            neighbour = disk_path(member->disk);
    }
    lock_release(&pool->members_lock);
    if (neighbour)
        reshape_note(job, "The drive of %s has to stay, because %s is on it too.",
                     old->candidate.path, neighbour);
}

/* ---- Steps ---- */

/* `old`, if not NULL, starts to leave. */
static int join(struct reshape *job, const struct operand *new, const struct operand *old)
{
    int error = reshape_enter(job, false);
    lock_acquire(&job->pool->members_lock);
    if (!error)
        error = membership_join(job, &new->candidate, old ? old->member : NULL,
                                old ? hash_path(old->candidate.path) : 0);
    lock_release(&job->pool->members_lock);
    return error;
}

static int set_leaving(struct reshape *job, const struct member *leaving)
{
    lock_acquire(&job->pool->members_lock);
    const int error = membership_set_leaving(job->pool, leaving);
    lock_release(&job->pool->members_lock);
    return error;
}

static int note_replaced(struct reshape *job, struct member *member, const struct operand *old)
{
    lock_acquire(&job->pool->members_lock);
    const int error = membership_note_replaced(job->pool, member, hash_path(old->candidate.path));
    lock_release(&job->pool->members_lock);
    return error;
}

static int list(struct reshape *job, const struct operand *new)
{
    return amend_config(job->pool->config, &(struct amendment){.add = disk_path(new->member->disk)},
                        job->problem);
}

/* Takes a directory that is no member out of the config. Nothing in it is touched. */
static int forget(struct reshape *job, const struct operand *old)
{
    lock_acquire(&job->pool->members_lock);
    int error = 0;
    if (old->disk && !members_at(job->pool, old->disk))
        error = membership_forget(job, old->disk);
    lock_release(&job->pool->members_lock);
    if (!error && (!old->member || old->member->disk != old->disk))
        weigh_release(job, old);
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
        error = migrate_drain(job, old->member->row.number);
        if (!error)
            error = rescue_copies(job);
        if (!error && !job->incomplete)
            error = membership_remove(job, old->member);
    }
    if (!error && job->incomplete)
        note_staying(job, old);
    else if (!error)
        weigh_release(job, old);
    return error;
}

static int rescue_and_forget(struct reshape *job, const struct operand *old)
{
    const int error = old->disk ? rescue_copies(job) : 0;
    if (!error && job->incomplete)
        note_staying(job, old);
    return error || job->incomplete ? error : forget(job, old);
}

/* Goes on to the next segment whose shard the member lacks. Returns 1, or 0 at the end. */
static int next_lacking(struct pool *pool, uint32_t member, struct segment *segment)
{
    struct shard_status status;
    int result;
    while ((result = health_next(pool, segment, &status)) > 0) {
        const int shard = store_shard_on(segment, member);
        if (shard >= 0 && (status.missing | status.suspect) & bit((unsigned)shard))
            break;
    }
    return result;
}

static int refill(struct reshape *job, uint32_t member)
{
    struct pool *pool = job->pool;
    struct segment segment = {0};
    int result;
    while ((result = next_lacking(pool, member, &segment)) > 0)
        job->progress->total += store_positions(&segment);
    const uint64_t before = job->progress->bytes_written;
    segment.row.number = 0;
    pool->rebuilds++;
    while (!result && (result = next_lacking(pool, member, &segment)) > 0) {
        result = repair_segment(pool, segment.row.number, REPAIR_KNOWN, job->progress);
        if (!result)
            result = reshape_advance(job, store_positions(&segment));
    }
    pool->rebuilds--;
    job->moved += job->progress->bytes_written - before;
    if (!result)
        result = files_commit(pool->files);
    if (!result)
        result = next_lacking(pool, member, &(struct segment){0});
    job->incomplete = result > 0;
    return result < 0 ? result : 0;
}

/* The old directory stays listed, as a source, until the new one has all that it had. */
static int refill_and_forget(struct reshape *job, const struct operand *old, uint32_t member)
{
    int error = refill(job, member);
    if (!error && !job->incomplete)
        error = rescue_copies(job);
    if (!error && job->incomplete)
        reshape_note(job,
                     "Not all that %s held could be restored. If a lost disk comes back, run "
                     "this again.",
                     old->candidate.path);
    return error || job->incomplete ? error : forget(job, old);
}

/* ---- The jobs ---- */

int reshape_add(struct reshape *job)
{
    struct operand new;
    int error = operand_find_new(job, "path", &new);
    if (error)
        return error;
    if (!new.online) {
        if (!(error = check_count(job)) && !(error = check_new(job, &new, NULL)))
            error = join(job, &new, NULL);
        return error;
    }
    reshape_note(job, "%s was one of the pool's disks already.", new.candidate.path);
    if (!(error = list(job, &new)) && !(error = reshape_enter(job, false)) &&
        new.member->row.leaving)
        error = set_leaving(job, NULL);
    return error;
}

int reshape_remove(struct reshape *job)
{
    struct operand old;
    int error = operand_find_old(job, "path", &old);
    if (error)
        return error;
    if (!old.member) {
        /* Of unlisted directories, only one that has been left with its label is known to be spare.
         */
        if (!old.disk && (old.belonging != BELONGS_NOWHERE ||
                          members_find(job->pool, &old.candidate.probe.label.disk)))
            return refuse_unknown(job, &old);
        if (old.disk)
            withhold_release(job);
        /* The commit that dropped it may so far be on too few disks. */
        error = reshape_enter(job, false);
        return error ? error : rescue_and_forget(job, &old);
    }
    error = check_enough_stay(job, &old);
    if (!error)
        error = check_fit(job, &old, NULL);
    if (!error)
        error = reshape_enter(job, false);
    if (!error)
        error = reclaim_before_moving(job->pool, job->problem);
    if (!error)
        error = set_leaving(job, old.member);
    return error ? error : drain_and_remove(job, &old);
}

/* The new disk takes the old one's place in every segment, and is rebuilt. */
static int take_place(struct reshape *job, const struct operand *old, const struct operand *new)
{
    int error =
        candidate_is_ours(job->pool, &new->candidate) ? 0 : check_fit(job, old, &new->candidate);
    if (!error)
        error = reshape_enter(job, true);
    /* This comes first, because NEW is the member from the moment that it has the label. */
    if (!error && new->member != old->member)
        error = note_replaced(job, old->member, old);
    lock_acquire(&job->pool->members_lock);
    if (!error)
        error = membership_replace(job, &new->candidate, old->member);
    lock_release(&job->pool->members_lock);
    return error ? error : refill_and_forget(job, old, old->member->row.number);
}

/* NEW is a member already, so an earlier run came that far. */
static int resume(struct reshape *job, const struct operand *old, const struct operand *new)
{
    const bool both = old->member && old->member != new->member;
    if (both && !old->member->row.leaving)
        return problem_usage(
            job->problem,
            "%s is one of the pool's disks already, so it cannot take the place of "
            "%s. Name an empty directory as the new disk.",
            new->candidate.path, old->candidate.path);
    if (!old->member && !was_replaced(old, new))
        return refuse_swapped(job, old, new);
    /* Such as the drive that a member is on, which must not be called dispensable. */
    if (!old->member && !old->disk && old->candidate.probe.kind == PROBE_FOREIGN &&
        !probe_is_vacant(&old->candidate.probe, &job->pool->id))
        return refuse_unknown(job, old);
    if (!old->member && !old->disk)
        reshape_note(
            job,
            "%s was not one of the pool's disks any more. %s has taken its place, and is in use.",
            old->candidate.path, new->candidate.path);
    int error = list(job, new);
    if (!error)
        error = reshape_enter(job, !both);
    if (!error && old->member != new->member)
        error = note_replaced(job, new->member, old);
    if (error)
        return error;
    return both ? drain_and_remove(job, old) : refill_and_forget(job, old, new->member->row.number);
}

/* A disk that works stays a member until its shards are on the new one, and so protects them. */
int reshape_replace(struct reshape *job)
{
    struct operand old, new;
    int error = operand_find_new(job, "new", &new);
    if (!error)
        error = operand_find_old(job, "old", &old);
    if (error)
        return error;
    if (new.online)
        return resume(job, &old, &new);
    if (!old.member)
        return new.member ? refuse_swapped(job, &old, &new) : refuse_unknown(job, &old);
    if ((error = check_new(job, &new, old.member)))
        return error;
    if (candidate_is_ours(job->pool, &new.candidate)
            ? id_equal(&new.candidate.probe.label.disk, &old.member->row.id)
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
