#include "fs/catalog/members.h"

#include <errno.h>
#include <string.h>

#include "fs/catalog/internal.h"

static int read_member(sqlite3_stmt *row, void *context)
{
    struct member_row *out = context;
    out->number = column_u32(row, 0);
    out->leaving = column_u32(row, 4);
    for (int i = 0; i < DISK_ERROR_KINDS; i++)
        out->errors[i] = column_u64(row, 5 + i);
    out->drive = column_u64(row, 8);
    out->inode = column_u64(row, 9);
    out->replaced = column_u64(row, 10);
    const bool sound = column_blob(row, 1, out->id.bytes, ID_SIZE) == ID_SIZE &&
                       column_name(row, 2, out->path, PATH_MAX) > 0 && out->path[0] == '/' &&
                       column_name(row, 3, out->mount, PATH_MAX) >= 0 &&
                       out->number == column_u64(row, 0);
    return sound ? 0 : -EIO;
}

int member_next(struct catalog *catalog, uint32_t after, struct member_row *row)
{
    return sql_one(
        catalog,
        "SELECT number, id, path, mount_point, leaving, read_errors, write_errors,"
        " checksum_errors, drive, inode, replaced FROM disk WHERE number > ? ORDER BY number",
        VALUES(NUMBER(after)), read_member, row);
}

/* A new path or error count is only upkeep. A change to who is a member counts as an edit. */
int member_put(struct catalog *catalog, const struct member_row *row)
{
    const struct sql_value values[] = {NUMBER(row->number),
                                       BLOB(row->id.bytes, ID_SIZE),
                                       NAME(row->path),
                                       NAME(row->mount),
                                       NUMBER(row->leaving),
                                       NUMBER(row->errors[DISK_ERROR_READ]),
                                       NUMBER(row->errors[DISK_ERROR_WRITE]),
                                       NUMBER(row->errors[DISK_ERROR_CHECKSUM]),
                                       NUMBER(row->drive),
                                       NUMBER(row->inode),
                                       NUMBER(row->replaced)};
    const int error = sql_upkeep(
        catalog,
        "UPDATE disk SET path = ?3, mount_point = ?4, read_errors = ?6, write_errors = ?7,"
        " checksum_errors = ?8, drive = ?9, inode = ?10, replaced = ?11"
        " WHERE number = ?1 AND id = ?2 AND leaving = ?5",
        values, COUNT(values));
    if (error || sqlite3_changes(catalog->db))
        return error;
    return sql_change(catalog,
                      "REPLACE INTO disk(number, id, path, mount_point, leaving, read_errors,"
                      " write_errors, checksum_errors, drive, inode, replaced)"
                      " VALUES(?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
                      values, COUNT(values));
}

int member_delete(struct catalog *catalog, uint32_t number)
{
    return sql_change(catalog, "DELETE FROM disk WHERE number = ?", VALUES(NUMBER(number)));
}
