#include "fs/catalog/history.h"

#include <errno.h>
#include <string.h>

#include "fs/catalog/internal.h"

static int read_pool(sqlite3_stmt *row, void *context)
{
    struct pool_row *out = context;
    out->code = column_u32(row, 1);
    out->short_code = column_u32(row, 2);
    out->checked = sqlite3_column_int64(row, 3);
    out->lost_pages = column_u64(row, 4);
    return column_blob(row, 0, out->id.bytes, ID_SIZE) == ID_SIZE ? 0 : -EIO;
}

int pool_row_get(struct catalog *catalog, struct pool_row *row)
{
    const int error = sql_one(catalog, "SELECT id, code, short_code, checked, lost_pages FROM pool",
                              NO_VALUES, read_pool, row);
    return error == -ENOENT ? -EIO : error;
}

int pool_row_put(struct catalog *catalog, const struct pool_row *row)
{
    const struct sql_value values[] = {BLOB(row->id.bytes, ID_SIZE), NUMBER(row->code),
                                       NUMBER(row->short_code), NUMBER(row->checked),
                                       NUMBER(row->lost_pages)};
    const int error = sql_upkeep(catalog,
                                 "UPDATE pool SET checked = ?4, lost_pages = ?5 WHERE id = ?1 AND "
                                 "code = ?2 AND short_code = ?3",
                                 values, COUNT(values));
    if (error || sqlite3_changes(catalog->db))
        return error;
    return sql_change(
        catalog, "UPDATE pool SET id = ?, code = ?, short_code = ?, checked = ?, lost_pages = ?",
        values, COUNT(values));
}

int history_mark_unverified(struct catalog *catalog)
{
    return sql_upkeep(catalog, "UPDATE pool SET unverified = 1", NO_VALUES);
}

int history_is_unverified(struct catalog *catalog, bool *unverified)
{
    uint64_t flag = 0;
    const int error = sql_number(catalog, "SELECT unverified FROM pool", NO_VALUES, &flag);
    *unverified = flag;
    return error;
}

int history_mark_verified(struct catalog *catalog)
{
    return sql_upkeep(catalog, "UPDATE pool SET unverified = 0", NO_VALUES);
}

/* ---- Epochs ---- */

/* The row may exist already, from an attempt that made no commit. */
int history_begin_epoch(struct catalog *catalog, uint64_t id, bool majority)
{
    catalog_assert_commit_locked(catalog);
    catalog_assert_locked(catalog);
    const struct stamp last = pager_stamp(catalog->pager);
    const uint32_t number = last.epoch_number + 1;
    const int error =
        sql_upkeep(catalog, "REPLACE INTO epoch VALUES(?, ?, ?, ?)",
                   VALUES(NUMBER(number), NUMBER(id), NUMBER(last.sequence), NUMBER(majority)));
    if (!error)
        pager_set_epoch(catalog->pager, id, number);
    return error;
}

int history_confirm_epoch(struct catalog *catalog)
{
    return sql_upkeep(catalog, "UPDATE epoch SET id = id WHERE number = ?",
                      VALUES(NUMBER(pager_stamp(catalog->pager).epoch_number)));
}

int history_has_majority(struct catalog *catalog, bool *majority)
{
    uint64_t flag = 0;
    const int error =
        sql_number(catalog, "SELECT majority FROM epoch ORDER BY number DESC", NO_VALUES, &flag);
    *majority = flag;
    return error;
}

/* How an epoch of this history ended. */
struct epoch_end {
    bool known, running;
    uint64_t last_commit;
    bool next_had_majority;
};

static int read_epoch_end(sqlite3_stmt *row, void *context)
{
    *(struct epoch_end *)context = (struct epoch_end){
        .known = true,
        .running = sqlite3_column_type(row, 0) == SQLITE_NULL,
        .last_commit = column_u64(row, 0),
        .next_had_majority = column_u32(row, 1),
    };
    return 0;
}

static int find_epoch_end(struct catalog *catalog, uint64_t epoch, struct epoch_end *epoch_end)
{
    *epoch_end = (struct epoch_end){0};
    const int error = sql_one(catalog,
                              "SELECT next.parent_commit, next.majority FROM epoch LEFT JOIN epoch"
                              " AS next ON next.number = epoch.number + 1 WHERE epoch.id = ?",
                              VALUES(NUMBER(epoch)), read_epoch_end, epoch_end);
    if (epoch_end->running)
        epoch_end->last_commit = pager_stamp(catalog->pager).sequence;
    return error == -ENOENT ? 0 : error;
}

int history_judge(struct catalog *catalog, const struct stamp *other, enum ancestry *ancestry)
{
    catalog_assert_locked(catalog);
    struct epoch_end own, before;
    /* This test reads no page, so a disk can be admitted again after all disks have been away. */
    const struct stamp ours = pager_stamp(catalog->pager);
    *ancestry = ANCESTRY_ANCESTOR;
    if (stamp_equal(other, &ours))
        return 0;
    int error = find_epoch_end(catalog, other->epoch, &own);
    if (!error)
        error = find_epoch_end(catalog, other->previous, &before);
    if (error)
        return error;
    /*
     * A commit is written only after the one before was acknowledged, so a longer tail holds
     * acknowledged writes. The first commit of an epoch holds none, wherever it branches off.
     */
    const bool starts_epoch = other->previous != other->epoch;
    const uint64_t parent = other->sequence - 1;
    if (own.known && other->sequence <= own.last_commit)
        *ancestry = ANCESTRY_ANCESTOR;
    else if (before.known && before.next_had_majority &&
             (starts_epoch ? parent <= before.last_commit : parent == before.last_commit))
        *ancestry = ANCESTRY_TAIL;
    else
        *ancestry = ANCESTRY_FORK;
    return 0;
}

/* A walk back through another history's epochs, to the first that this history has too. */
struct epoch_walk {
    struct catalog *ours;
    uint64_t last_commit; /* the other history's last commit in the current epoch */
    enum ancestry ancestry;
};

static int walk_epoch(sqlite3_stmt *row, void *context)
{
    struct epoch_walk *walk = context;
    const uint64_t parent = column_u64(row, 1);
    struct epoch_end epoch_end;
    const int error = find_epoch_end(walk->ours, column_u64(row, 0), &epoch_end);
    if (error)
        return error;
    if (epoch_end.known) {
        if (epoch_end.next_had_majority && walk->last_commit <= epoch_end.last_commit + 1)
            walk->ancestry = ANCESTRY_TAIL;
        return 1;
    }
    /*
     * An epoch is idle if it has only its opening commits. One without a majority may open while
     * changes are under way, and then its second commit already holds work.
     */
    const uint64_t idle_commits = column_u32(row, 2) ? 2 : 1;
    const bool idle = walk->last_commit <= parent + idle_commits;
    walk->last_commit = parent;
    return !idle;
}

/* The last commit that two histories share, and the number of its epoch. */
struct branch {
    struct catalog *ours;
    uint64_t commit, epoch;
};

static int find_branch(sqlite3_stmt *row, void *context)
{
    struct branch *branch = context;
    struct epoch_end epoch_end;
    const int error = find_epoch_end(branch->ours, column_u64(row, 0), &epoch_end);
    if (error)
        return error;
    branch->commit =
        epoch_end.known ? min_u64(branch->commit, epoch_end.last_commit) : column_u64(row, 1);
    branch->epoch = epoch_end.known ? column_u64(row, 2) : 0;
    return epoch_end.known;
}

/* What one history did after the branch. */
struct side {
    bool edited;
    bool forced; /* it branched off with an epoch that had no majority */
};

static int describe_side(struct catalog *catalog, const struct branch *branch, struct side *side)
{
    uint64_t forced = 0;
    const int error = sql_number(
        catalog,
        "SELECT count(*) FROM epoch WHERE number = ? AND parent_commit = ? AND NOT majority",
        VALUES(NUMBER(branch->epoch + 1), NUMBER(branch->commit)), &forced);
    *side = (struct side){catalog->edited || catalog->last_edit > branch->commit, forced};
    return error;
}

/*
 * Decides whether one side of a fork can be dropped. A side without edits gives way if a `rebuild`
 * began it without a majority. If both sides had one, one of them is a copy of the pool, and only
 * the user knows which.
 */
static int weigh_edits(struct catalog *ours, struct catalog *theirs, enum ancestry *ancestry,
                       bool *better)
{
    struct branch branch = {ours, pager_stamp(theirs->pager).sequence, 0};
    struct side our, their;
    int error = sql_each(theirs, "SELECT id, parent_commit, number FROM epoch ORDER BY number DESC",
                         NO_VALUES, find_branch, &branch);
    if (error < 0 || !branch.epoch)
        return error < 0 ? error : 0;
    error = describe_side(ours, &branch, &our);
    if (!error)
        error = describe_side(theirs, &branch, &their);
    if (error)
        return error;
    if (!their.edited && (their.forced || (!our.edited && !our.forced)))
        *ancestry = ANCESTRY_IDLE;
    *better = our.forced && !our.edited && (their.edited || !their.forced);
    return 0;
}

int history_weigh_pager(struct catalog *catalog, struct pager *other, enum ancestry *ancestry,
                        bool *better)
{
    const struct stamp stamp = pager_stamp(other);
    *better = false;
    catalog_lock(catalog);
    int error = catalog_unlock(catalog, history_judge(catalog, &stamp, ancestry));
    if (error || *ancestry != ANCESTRY_FORK) {
        pager_free(other);
        return error;
    }
    struct catalog *theirs;
    error = catalog_open(other, &theirs);
    if (error)
        return error_is_shortage(error) ? error : 0;
    struct epoch_walk walk = {catalog, stamp.sequence, ANCESTRY_FORK};
    catalog_lock(catalog);
    lock_acquire_private(&theirs->lock);
    error = sql_each(theirs, "SELECT id, parent_commit, majority FROM epoch ORDER BY number DESC",
                     NO_VALUES, walk_epoch, &walk);
    *ancestry = walk.ancestry;
    if (error >= 0 && *ancestry == ANCESTRY_FORK)
        error = weigh_edits(catalog, theirs, ancestry, better);
    lock_release_private(&theirs->lock);
    catalog_unlock(catalog, 0);
    catalog_close(theirs);
    return error_is_shortage(error) ? error : 0;
}

int history_judge_pager(struct catalog *catalog, struct pager *other, enum ancestry *ancestry)
{
    bool better;
    return history_weigh_pager(catalog, other, ancestry, &better);
}

void history_give_up_others(struct catalog *catalog)
{
    catalog_assert_locked(catalog);
    catalog->others_given_up = true;
    catalog->edited = true;
}

bool history_others_are_given_up(const struct catalog *catalog)
{
    return catalog->others_given_up;
}
