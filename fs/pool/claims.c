/* Claiming the disks, so that a pool has one opener on any machine. See fs/disk/owner.h. */
#include <errno.h>
#include <inttypes.h>

#include "fs/pool/internal.h"

static int refuse(const struct pool *pool, const struct owner *owner, struct problem *problem)
{
    const struct host *host = &owner->host;
    const bool here = host->boot && host->boot == pool->options.host.boot;
    return problem_set(problem, -EUSERS,
                       "the pool is open on %s (%s, process %" PRIu64
                       "), and two openers would damage it. Run the command there, or unmount it "
                       "there. If that xorfs no longer runs, add --force.",
                       here ? "this machine, by another way to its disks" : "another machine",
                       host->name, host->process);
}

static bool is_in_the_way(const struct pool *pool, const struct disk *disk,
                          const struct owner *owner)
{
    return !pool->options.take_over && owner->claim.token != pool->claim.token &&
           owner->claim.generation >= pool->newest_claim &&
           owner_may_be_running(owner, &pool->options.host, &pool_slot(pool, disk)->probe);
}

/* Only the newest claim counts. A disk that was away at its close still shows it as open. */
int claims_check(struct pool *pool, struct problem *problem)
{
    members_assert_locked(pool);
    struct disk *disks[DISKS_MAX];
    struct owner owners[DISKS_MAX];
    size_t count = 0;
    for (size_t i = 0; i < disks_count(pool->set); i++) {
        if (disk_health(disks_at(pool->set, i)).readable)
            disks[count++] = disks_at(pool->set, i);
    }
    const int error = owners_read(disks, count, owners);
    if (error)
        return pool_explain(error, "open the disks", problem);
    for (size_t i = 0; i < count; i++)
        pool->newest_claim = max_u64(pool->newest_claim, owners[i].claim.generation);
    for (size_t i = 0; i < count; i++) {
        bool closed = false;
        for (size_t j = 0; j < count; j++)
            closed |= owners[j].claim.token == owners[i].claim.token && !owners[j].open;
        if (!closed && is_in_the_way(pool, disks[i], &owners[i]))
            return refuse(pool, &owners[i], problem);
    }
    return 0;
}

int claims_check_disk(struct pool *pool, struct disk *disk, struct owner *owner)
{
    members_assert_locked(pool);
    const int error = owners_read(&disk, 1, owner);
    return error ? error : is_in_the_way(pool, disk, owner) ? -EBUSY : 0;
}

/* Writes to the members that lack our claim, or with `closing`, to those that have it. */
static void write_claims(struct pool *pool, bool closing)
{
    struct disk *disks[DISKS_MAX_MEMBERS];
    struct owner owners[DISKS_MAX_MEMBERS];
    size_t count = 0;
    for (size_t i = 0; i < pool->member_count && pool->claim.token; i++) {
        const struct member *member = &pool->members[i];
        struct slot *slot = member->disk ? pool_slot(pool, member->disk) : NULL;
        if (!slot || !member_is_online(member) || slot->claimed != closing)
            continue;
        slot->claimed = !closing;
        disks[count] = member->disk;
        owners[count++] = (struct owner){.claim = pool->claim,
                                         .open = !closing,
                                         .host = pool->options.host,
                                         .local = slot->probe.local,
                                         .device = slot->probe.root.device,
                                         .inode = slot->probe.root.inode};
    }
    owners_write(disks, count, owners);
}

int claims_take(struct pool *pool, struct problem *problem)
{
    members_assert_locked(pool);
    catalog_assert_commit_locked(pool->catalog);
    if (!pool->claim.token) {
        struct claim claim = {0};
        int error = claims_check(pool, problem);
        if (!error && (error = disks_random(pool->set, &claim.token, sizeof claim.token)))
            pool_explain(error, "claim the disks", problem);
        if (error)
            return error;
        claim.token |= 1;
        claim.generation =
            max_u64(pool->newest_claim, pager_stamp(pool_pager(pool)).epoch_number) + 1;
        pool->claim = claim;
        pool->newest_claim = claim.generation;
        pager_set_claim(pool_pager(pool), &claim);

        /* --force applies to the owner that we found, and not to a later one. */
        pool->options.take_over = false;
    }
    claims_extend(pool);
    return 0;
}

void claims_extend(struct pool *pool)
{
    members_assert_locked(pool);
    write_claims(pool, false);
}

void claims_release(struct pool *pool)
{
    members_assert_locked(pool);
    write_claims(pool, true);
    pool->claim = (struct claim){0};
    for (size_t i = 0; i < disks_count(pool->set); i++)
        pool->slots[i].claimed = false;
}
