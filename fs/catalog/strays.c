/* The queries on the quarantine table, which segments.h declares. */
#include <errno.h>

#include "fs/catalog/internal.h"
#include "fs/catalog/segments.h"

#define SELECT "SELECT segment, id, shard, disk, kind, keep, bytes, found FROM quarantine"
#define KEY "(segment, id, shard, disk)"
#define KEY_OF(stray)                                                                              \
    NUMBER((stray)->segment), BLOB((stray)->id.bytes, ID_SIZE), NUMBER((stray)->shard),            \
        NUMBER((stray)->member)

int strays_exist(struct catalog *catalog, bool *exist)
{
    uint64_t count = 0;
    const int error = sql_number(
        catalog, "SELECT count(*) FROM sqlite_master WHERE name = 'quarantine'", NO_VALUES, &count);
    *exist = count;
    return error;
}

int strays_create(struct catalog *catalog)
{
    const int error = sql_upkeep(catalog,
                                 "CREATE TABLE quarantine(segment INTEGER, id, shard INTEGER,"
                                 " disk INTEGER, kind INTEGER, keep, bytes, found INTEGER,"
                                 " PRIMARY KEY" KEY ") WITHOUT ROWID",
                                 NO_VALUES);
    return error
               ? error
               : sql_upkeep(catalog, "CREATE INDEX quarantine_age ON quarantine(disk, kind, found)",
                            NO_VALUES);
}

static int read_stray(sqlite3_stmt *row, void *context)
{
    struct stray stray = {.segment = column_u64(row, 0),
                          .shard = column_u32(row, 2),
                          .member = column_u32(row, 3),
                          .kind = (enum stray_kind)column_u32(row, 4),
                          .keep = column_u64(row, 5),
                          .bytes = column_u64(row, 6),
                          .found = sqlite3_column_int64(row, 7)};
    if (column_blob(row, 1, stray.id.bytes, ID_SIZE) != ID_SIZE ||
        column_u64(row, 4) >= STRAY_KINDS)
        return -EIO;
    *(struct stray *)context = stray;
    return 0;
}

int stray_get(struct catalog *catalog, struct stray *stray)
{
    const struct stray key = *stray;
    return sql_one(catalog, SELECT " WHERE " KEY " = (?, ?, ?, ?)", VALUES(KEY_OF(&key)),
                   read_stray, stray);
}

int stray_next(struct catalog *catalog, struct stray *stray)
{
    const struct stray key = *stray;
    return sql_one(catalog,
                   SELECT " WHERE " KEY " > (?, ?, ?, ?) ORDER BY segment, id, shard, disk",
                   VALUES(KEY_OF(&key)), read_stray, stray);
}

int stray_oldest(struct catalog *catalog, uint32_t member, enum stray_kind kind,
                 struct stray *stray)
{
    return sql_one(catalog, SELECT " WHERE disk = ? AND kind = ? ORDER BY found",
                   VALUES(NUMBER(member), NUMBER(kind)), read_stray, stray);
}

int stray_put(struct catalog *catalog, const struct stray *stray)
{
    return sql_upkeep(catalog, "REPLACE INTO quarantine VALUES(?, ?, ?, ?, ?, ?, ?, ?)",
                      VALUES(KEY_OF(stray), NUMBER(stray->kind), NUMBER(stray->keep),
                             NUMBER(stray->bytes), NUMBER(stray->found)));
}

int stray_delete(struct catalog *catalog, const struct stray *stray)
{
    return sql_upkeep(catalog, "DELETE FROM quarantine WHERE " KEY " = (?, ?, ?, ?)",
                      VALUES(KEY_OF(stray)));
}

/*
 * A segment that was begun after commit n is known to commit n + 2 at the latest, so if this
 * history has that one, it dropped the segment. A crash leaves headers that name the epoch's last
 * commit, or the next, which was never acknowledged. Any later one had an acknowledged commit
 * before it.
 */
int stray_judge_origin(struct catalog *catalog, const struct stamp *origin, enum stray_kind *kind)
{
    catalog_assert_locked(catalog);
    const struct stamp now = pager_stamp(catalog->pager);
    if (origin->epoch == now.epoch) {
        *kind = origin->sequence <= now.sequence ? STRAY_DROPPED : STRAY_AHEAD;
        return 0;
    }
    uint64_t last = 0;
    const int error = sql_number(catalog,
                                 "SELECT parent_commit FROM epoch WHERE number ="
                                 " (SELECT number + 1 FROM epoch WHERE id = ?)",
                                 VALUES(NUMBER(origin->epoch)), &last);
    *kind = error || origin->sequence > last + 1 ? STRAY_AHEAD
            : origin->sequence + 2 > last        ? STRAY_UNKNOWN
                                                 : STRAY_DROPPED;
    return error == -ENOENT ? 0 : error;
}
