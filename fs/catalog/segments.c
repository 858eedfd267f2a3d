#include "fs/catalog/segments.h"

#include <errno.h>
#include <stdlib.h>

#include "fs/catalog/internal.h"

#define COLUMNS                                                                                    \
    "number, id, code, short_code, block, strip_rows, disks, runs, suspect, open, live, dropped,"  \
    " dead, slack"

static int read_segment(sqlite3_stmt *row, void *context)
{
    struct segment_row *out = context;
    uint8_t disks[4 * XC_MAX_SHARDS], runs[2 * SEGMENT_MAX_RUNS];
    const int disks_size = column_blob(row, 6, disks, sizeof disks);
    const int runs_size = column_blob(row, 7, runs, sizeof runs);
    if (disks_size < 0 || runs_size < 0 || column_blob(row, 1, out->id.bytes, ID_SIZE) != ID_SIZE)
        return -EIO;
    out->number = column_u64(row, 0);
    out->code = column_u32(row, 2);
    out->short_code = column_u32(row, 3);
    out->block = column_u32(row, 4);
    out->strip_rows = column_u32(row, 5);
    out->shards = (uint32_t)disks_size / 4;
    for (size_t i = 0; i < out->shards; i++) {
        out->disks[i] = (uint32_t)le_get(disks + 4 * i, 4);
        if (!out->disks[i])
            return -EIO;
    }
    out->run_count = (uint32_t)runs_size / 2;
    for (size_t i = 0; i < out->run_count; i++)
        out->runs[i] = (uint16_t)le_get(runs + 2 * i, 2);
    out->suspect = column_u32(row, 8);
    out->open = column_u32(row, 9);
    out->live = column_u64(row, 10);
    out->dropped = column_u64(row, 11);
    out->dead = column_u64(row, 12);
    out->slack = column_u64(row, 13);
    return 0;
}

int segment_get(struct catalog *catalog, uint64_t number, struct segment_row *row)
{
    return sql_one(catalog, "SELECT " COLUMNS " FROM segment WHERE number = ?",
                   VALUES(NUMBER(number)), read_segment, row);
}

int segment_next(struct catalog *catalog, uint64_t after, struct segment_row *row)
{
    return sql_one(catalog, "SELECT " COLUMNS " FROM segment WHERE number > ? ORDER BY number",
                   VALUES(NUMBER(after)), read_segment, row);
}

int segment_next_to_trim(struct catalog *catalog, uint64_t after, struct segment_row *row)
{
    return sql_one(catalog,
                   "SELECT " COLUMNS " FROM segment INDEXED BY segment_untidy"
                   " WHERE (open OR dropped >= 1048576) AND number > ? ORDER BY number",
                   VALUES(NUMBER(after)), read_segment, row);
}

int segment_put(struct catalog *catalog, const struct segment_row *row)
{
    uint8_t disks[4 * XC_MAX_SHARDS], runs[2 * SEGMENT_MAX_RUNS];
    for (size_t i = 0; i < row->shards; i++)
        le_put(disks + 4 * i, 4, row->disks[i]);
    for (size_t i = 0; i < row->run_count; i++)
        le_put(runs + 2 * i, 2, row->runs[i]);
    return sql_upkeep(catalog,
                      "INSERT INTO segment VALUES(?, ?, ?, ?, ?, ?, ?7, ?8, ?9, ?10, 0, 0, 0, 0)"
                      " ON CONFLICT(number) DO UPDATE SET disks = ?7, runs = ?8, suspect = ?9,"
                      " open = ?10",
                      VALUES(NUMBER(row->number), BLOB(row->id.bytes, ID_SIZE), NUMBER(row->code),
                             NUMBER(row->short_code), NUMBER(row->block), NUMBER(row->strip_rows),
                             BLOB(disks, 4 * row->shards), BLOB(runs, 2 * row->run_count),
                             NUMBER(row->suspect), NUMBER(row->open)));
}

int segment_mark_trimmed(struct catalog *catalog, uint64_t number, bool open, uint64_t dead,
                         uint64_t slack)
{
    return sql_upkeep(
        catalog, "UPDATE segment SET dropped = 0, open = ?, dead = ?, slack = ? WHERE number = ?",
        VALUES(NUMBER(open), NUMBER(dead), NUMBER(slack), NUMBER(number)));
}

int segment_put_dead(struct catalog *catalog, const struct segment_row *row)
{
    return sql_upkeep(catalog, "UPDATE segment SET dead = ?, slack = ? WHERE number = ?",
                      VALUES(NUMBER(row->dead), NUMBER(row->slack), NUMBER(row->number)));
}

int segment_account(struct catalog *catalog, uint64_t number, uint64_t gained, uint64_t lost)
{
    catalog_assert_locked(catalog);
    struct map_slot *plus = map_insert(&catalog->gained, number);
    struct map_slot *minus = map_insert(&catalog->lost, number);
    if (!plus || !minus)
        return -ENOMEM;
    plus->number += gained;
    minus->number += lost;
    catalog->counters.bytes += gained - lost;
    return 0;
}

uint64_t segment_next_changed(const struct catalog *catalog, size_t *cursor)
{
    catalog_assert_locked(catalog);
    const struct map_slot *slot = map_next(&catalog->lost, cursor);
    return slot ? slot->key : 0;
}

static uint64_t delta_of(const struct map *deltas, uint64_t number)
{
    const struct map_slot *slot = map_find(deltas, number);
    return slot ? slot->number : 0;
}

int64_t segment_live_change(const struct catalog *catalog, uint64_t number)
{
    catalog_assert_locked(catalog);
    return (int64_t)(delta_of(&catalog->gained, number) - delta_of(&catalog->lost, number));
}

uint64_t segment_bytes_dropped(const struct catalog *catalog, uint64_t number)
{
    catalog_assert_locked(catalog);
    return delta_of(&catalog->lost, number);
}

int segment_settle(struct catalog *catalog, uint64_t number)
{
    uint64_t inode;
    const int error = sql_number(catalog, "SELECT inode FROM extent WHERE segment = ?",
                                 VALUES(NUMBER(number)), &inode);
    if (error)
        return error;
    return sql_upkeep(catalog,
                      "UPDATE segment SET live = live + ?, dropped = dropped + ? WHERE number = ?",
                      VALUES(NUMBER(segment_live_change(catalog, number)),
                             NUMBER(delta_of(&catalog->lost, number)), NUMBER(number)));
}

int segment_delete(struct catalog *catalog, uint64_t number)
{
    return sql_upkeep(catalog, "DELETE FROM segment WHERE number = ?", VALUES(NUMBER(number)));
}

int segments_end_settling(struct catalog *catalog, int error)
{
    catalog_assert_locked(catalog);
    if (error) {
        sql_fail(catalog);
        return error;
    }
    map_clear(&catalog->gained);
    map_clear(&catalog->lost);
    return 0;
}

/* ---- Codes ---- */

int code_intern(struct catalog *catalog, const struct xc_code *code, uint32_t *number)
{
    uint8_t description[XC_MAX_DESCRIPTION];
    const size_t size = xc_code_describe(code, description);
    uint64_t found = 0;
    int error = sql_number(catalog, "SELECT number FROM code WHERE description = ?",
                           VALUES(BLOB(description, size)), &found);
    if (error == -ENOENT) {
        error = sql_change(catalog, "INSERT INTO code VALUES(NULL, ?, x'')",
                           VALUES(BLOB(description, size)));
        found = (uint64_t)sqlite3_last_insert_rowid(catalog->db);
    }
    *number = (uint32_t)found;
    return error;
}

int code_save_schedule(struct catalog *catalog, uint32_t number, struct xc_code *code)
{
    uint8_t *schedule = NULL;
    size_t size = 0;
    int error = xc_schedule_save(code, &schedule, &size);
    if (!error && size)
        error = sql_upkeep(catalog, "UPDATE code SET schedule = ? WHERE number = ?",
                           VALUES(BLOB(schedule, size), NUMBER(number)));
    free(schedule);
    return error;
}

static int read_code(sqlite3_stmt *row, void *context)
{
    struct xc_code **code = context;
    uint8_t description[XC_MAX_DESCRIPTION];
    const int size = column_blob(row, 0, description, sizeof description);
    const int error = size < 0 ? size : xc_code_parse(description, (size_t)size, code);
    if (error)
        return error == -ENOMEM ? error : -EIO;
    /* A schedule only saves time, so one that does not load is left out. */
    const void *schedule = sqlite3_column_blob(row, 1);
    if (schedule)
        xc_schedule_load(*code, schedule, (size_t)sqlite3_column_bytes(row, 1));
    return 0;
}

int code_load(struct catalog *catalog, uint32_t number, struct xc_code **code)
{
    const int error = sql_one(catalog, "SELECT description, schedule FROM code WHERE number = ?",
                              VALUES(NUMBER(number)), read_code, code);
    return error == -ENOENT ? -EIO : error;
}
