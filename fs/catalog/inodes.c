#include "fs/catalog/inodes.h"

#include <errno.h>
#include <string.h>

#include "fs/catalog/internal.h"

#define INODE_COLUMNS                                                                              \
    "number, mode, uid, gid, links, size, stored, device, inode.parent, generation, atime,"        \
    " atime_ns, mtime, mtime_ns, ctime, ctime_ns, reserved"
#define TIME(time) NUMBER((time).tv_sec), NUMBER((time).tv_nsec)

enum {
    INODE_COLUMN_COUNT = 17
};

static struct timespec column_time(sqlite3_stmt *row, int column)
{
    return (struct timespec){.tv_sec = (time_t)sqlite3_column_int64(row, column),
                             .tv_nsec = (long)(column_u32(row, column + 1) % 1000000000)};
}

static int read_inode(sqlite3_stmt *row, void *context)
{
    struct inode *inode = context;
    *inode = (struct inode){
        .number = column_u64(row, 0),
        .mode = column_u32(row, 1),
        .uid = column_u32(row, 2),
        .gid = column_u32(row, 3),
        .links = column_u32(row, 4),
        .size = column_u64(row, 5),
        .stored = column_u64(row, 6),
        .device = column_u64(row, 7),
        .parent = column_u64(row, 8),
        .generation = column_u32(row, 9),
        .atime = column_time(row, 10),
        .mtime = column_time(row, 12),
        .ctime = column_time(row, 14),
        .reserved = column_u64(row, 16),
    };
    return inode->number && inode->size <= INT64_MAX ? 0 : -EIO;
}

int inode_get(struct catalog *catalog, uint64_t number, struct inode *inode)
{
    return sql_one(catalog, "SELECT " INODE_COLUMNS " FROM inode WHERE number = ?",
                   VALUES(NUMBER(number)), read_inode, inode);
}

int inode_insert(struct catalog *catalog, const struct inode *inode, const char *target)
{
    const char *text = target ? target : "";
    const int error = sql_change(
        catalog,
        "INSERT INTO inode(number, mode, uid, gid, links, size, stored, device, parent, generation,"
        " atime, atime_ns, mtime, mtime_ns, ctime, ctime_ns, target)"
        " VALUES(?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
        VALUES(NUMBER(inode->number), NUMBER(inode->mode), NUMBER(inode->uid), NUMBER(inode->gid),
               NUMBER(inode->links), NUMBER(inode->size), NUMBER(inode->stored),
               NUMBER(inode->device), NUMBER(inode->parent), NUMBER(inode->generation),
               TIME(inode->atime), TIME(inode->mtime), TIME(inode->ctime), NAME(text)));
    catalog->counters.inodes += !error;
    return error;
}

int inode_update(struct catalog *catalog, const struct inode *inode)
{
    return sql_change(catalog,
                      "UPDATE inode SET mode = ?, uid = ?, gid = ?, size = ?, stored = ?,"
                      " parent = ?, atime = ?, atime_ns = ?, mtime = ?, mtime_ns = ?, ctime = ?,"
                      " ctime_ns = ? WHERE number = ?",
                      VALUES(NUMBER(inode->mode), NUMBER(inode->uid), NUMBER(inode->gid),
                             NUMBER(inode->size), NUMBER(inode->stored), NUMBER(inode->parent),
                             TIME(inode->atime), TIME(inode->mtime), TIME(inode->ctime),
                             NUMBER(inode->number)));
}

int inode_update_links(struct catalog *catalog, const struct inode *inode)
{
    return sql_change(catalog, "UPDATE inode SET links = ? WHERE number = ?",
                      VALUES(NUMBER(inode->links), NUMBER(inode->number)));
}

int inode_update_reserved(struct catalog *catalog, const struct inode *inode)
{
    return sql_change(catalog, "UPDATE inode SET reserved = ? WHERE number = ?",
                      VALUES(NUMBER(inode->reserved), NUMBER(inode->number)));
}

int inode_sum_reserved(struct catalog *catalog, uint64_t *bytes)
{
    const int error = sql_number(catalog,
                                 "SELECT total(reserved) FROM inode INDEXED BY inode_reserving"
                                 " WHERE reserved > 0",
                                 NO_VALUES, bytes);
    /* If a page of the index is lost, scan the table: the pool must still open. */
    return error != -EIO ? error
                         : sql_number(catalog, "SELECT total(reserved) FROM inode NOT INDEXED",
                                      NO_VALUES, bytes);
}

int inode_delete(struct catalog *catalog, uint64_t number)
{
    int error = sql_change(catalog, "DELETE FROM xattr WHERE inode = ?", VALUES(NUMBER(number)));
    if (!error)
        error = sql_change(catalog, "DELETE FROM inode WHERE number = ?", VALUES(NUMBER(number)));
    catalog->counters.inodes -= !error;
    return error;
}

static int read_target(sqlite3_stmt *row, void *context)
{
    return column_name(row, 0, context, PATH_MAX);
}

int inode_target(struct catalog *catalog, uint64_t number, char target[PATH_MAX])
{
    return sql_one(catalog, "SELECT target FROM inode WHERE number = ?", VALUES(NUMBER(number)),
                   read_target, target);
}

int inode_next_orphan(struct catalog *catalog, uint64_t after, uint64_t *number)
{
    for (;; after = *number) {
        int error = sql_number(catalog,
                               "SELECT number FROM inode INDEXED BY inode_orphan"
                               " WHERE links = 0 AND number > ? ORDER BY number",
                               VALUES(NUMBER(after)), number);
        if (error)
            return error == -EIO && !catalog->broken ? -ENOENT : error;
        error = inode_get(catalog, *number, &(struct inode){0});
        if (error != -EIO)
            return error;
    }
}

/* ---- Entries ---- */

#define ENTRY_COLUMNS "entry.parent, cookie, inode, name"

/* Refuses names such as "..", which could lead whoever copies the tree to write outside it. */
static int entry_from(sqlite3_stmt *row, int first, struct entry *entry)
{
    entry->parent = column_u64(row, first);
    entry->cookie = column_u64(row, first + 1);
    entry->inode = column_u64(row, first + 2);
    const bool valid = column_name(row, first + 3, entry->name, sizeof entry->name) > 0 &&
                       !strchr(entry->name, '/') && strcmp(entry->name, ".") != 0 &&
                       strcmp(entry->name, "..") != 0;
    return valid ? 0 : -EIO;
}

int entry_read(sqlite3_stmt *row, void *context)
{
    return entry_from(row, 0, context);
}

int entry_find(struct catalog *catalog, uint64_t parent, const char *name, struct entry *entry)
{
    return sql_one(catalog, "SELECT " ENTRY_COLUMNS " FROM entry WHERE parent = ? AND name = ?",
                   VALUES(NUMBER(parent), NAME(name)), entry_read, entry);
}

int entry_insert(struct catalog *catalog, const struct entry *entry)
{
    return sql_change(catalog, "INSERT INTO entry VALUES(?, ?, ?, ?)",
                      VALUES(NUMBER(entry->parent), NUMBER(entry->cookie), NAME(entry->name),
                             NUMBER(entry->inode)));
}

int entry_delete(struct catalog *catalog, const struct entry *entry)
{
    return sql_change(catalog, "DELETE FROM entry WHERE parent = ? AND cookie = ?",
                      VALUES(NUMBER(entry->parent), NUMBER(entry->cookie)));
}

int entry_next_of_inode(struct catalog *catalog, uint64_t inode, struct entry *entry)
{
    return sql_one(catalog,
                   "SELECT " ENTRY_COLUMNS " FROM entry INDEXED BY entry_inode WHERE inode = ?"
                   " AND (parent, cookie) > (?, ?) ORDER BY parent, cookie",
                   VALUES(NUMBER(inode), NUMBER(entry->parent), NUMBER(entry->cookie)), entry_read,
                   entry);
}

struct visit {
    entry_visitor *visit;
    void *context;
};

static int read_entry_and_inode(sqlite3_stmt *row, void *context)
{
    const struct visit *visit = context;
    struct entry entry;
    struct inode inode;
    if (read_inode(row, &inode) || entry_from(row, INODE_COLUMN_COUNT, &entry))
        return -EIO;
    return visit->visit(visit->context, &entry, &inode);
}

int entry_each(struct catalog *catalog, uint64_t parent, uint64_t after, entry_visitor *visit,
               void *context)
{
    return sql_each(catalog,
                    "SELECT " INODE_COLUMNS ", " ENTRY_COLUMNS " FROM entry CROSS JOIN inode"
                    " ON number = inode WHERE entry.parent = ? AND cookie > ? ORDER BY cookie",
                    VALUES(NUMBER(parent), NUMBER(after)), read_entry_and_inode,
                    &(struct visit){visit, context});
}

/* ---- Extended attributes ---- */

struct output {
    char *bytes;
    size_t capacity, used;
    bool terminate;
};

static int read_bytes(sqlite3_stmt *row, void *context)
{
    struct output *out = context;
    const size_t size = (size_t)sqlite3_column_bytes(row, 0);
    const size_t at = out->used;
    out->used += size + out->terminate;
    if (out->used > out->capacity || out->used == at)
        return 0;
    if (out->terminate)
        out->bytes[at + size] = '\0';
    return column_blob(row, 0, out->bytes + at, size) < 0 ? -EIO : 0;
}

int xattr_get(struct catalog *catalog, uint64_t inode, const char *name, void *out, size_t capacity)
{
    struct output output = {.bytes = out, .capacity = capacity};
    const int error = sql_one(catalog, "SELECT value FROM xattr WHERE inode = ? AND name = ?",
                              VALUES(NUMBER(inode), NAME(name)), read_bytes, &output);
    return error ? error : (int)output.used;
}

int xattr_list(struct catalog *catalog, uint64_t inode, char *out, size_t capacity)
{
    struct output output = {.capacity = capacity, .terminate = true};
    output.bytes = out;
    const int rows = sql_each(catalog, "SELECT name FROM xattr WHERE inode = ?",
                              VALUES(NUMBER(inode)), read_bytes, &output);
    return rows < 0 ? rows : (int)output.used;
}

int xattr_put(struct catalog *catalog, uint64_t inode, const char *name, const void *value,
              size_t size)
{
    return sql_change(catalog, "REPLACE INTO xattr VALUES(?, ?, ?)",
                      VALUES(NUMBER(inode), NAME(name), BLOB(size ? value : "", size)));
}

int xattr_delete(struct catalog *catalog, uint64_t inode, const char *name)
{
    return sql_change(catalog, "DELETE FROM xattr WHERE inode = ? AND name = ?",
                      VALUES(NUMBER(inode), NAME(name)));
}
