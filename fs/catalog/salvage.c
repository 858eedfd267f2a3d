#include "fs/catalog/salvage.h"

#include <errno.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "fs/catalog/internal.h"

/* SQLite ignores NOT INDEXED for a table without row numbers, so its own tree is named. */
#define ENTRY_TABLE "entry INDEXED BY sqlite_autoindex_entry_1"
#define EXTENT_TABLE "extent INDEXED BY sqlite_autoindex_extent_1"

int catalog_count_lost_pages(struct catalog *catalog, uint32_t first, uint32_t count)
{
    catalog_assert_locked(catalog);
    const uint64_t end = min_u64((uint64_t)first + count, pager_page_count(catalog->pager) + 1);
    int lost = 0;
    for (uint32_t number = first; number < end; number++) {
        uint8_t page[PAGE];
        const int error = pager_read(catalog->pager, number, page);
        if (error_is_shortage(error))
            return error;
        lost += error != 0;
    }
    return lost;
}

/* ---- Extents ---- */

static int read_found(sqlite3_stmt *row, void *context)
{
    struct extent **next = context, *extent = (*next)++;
    *extent = (struct extent){column_u64(row, 0), column_u64(row, 1), column_u64(row, 2),
                              column_u64(row, 3), column_u64(row, 4)};
    const bool sound = extent->length && extent->length <= EXTENT_MAX && extent->segment &&
                       extent->offset <= INT64_MAX - extent->length &&
                       extent->position <= UINT32_MAX;
    return sound ? 0 : -EIO;
}

int extents_of_file_by_scan(struct catalog *catalog, uint64_t inode, uint64_t offset, uint64_t end,
                            struct extent *out, size_t capacity)
{
    return sql_each(catalog,
                    "SELECT inode, offset, length, segment, position FROM extent"
                    " INDEXED BY extent_place WHERE +inode = ? AND offset + length > ?"
                    " AND +offset < ? ORDER BY +offset LIMIT ?",
                    VALUES(NUMBER(inode), NUMBER(offset), NUMBER(end), NUMBER(capacity)),
                    read_found, &out);
}

int extents_of_segment_by_scan(struct catalog *catalog, uint64_t segment, uint64_t from,
                               const struct extent *after, struct extent *out, size_t capacity)
{
    return sql_each(catalog,
                    "SELECT inode, offset, length, segment, position FROM " EXTENT_TABLE
                    " WHERE +segment = ? AND position + length > ?"
                    " AND (+position, length, inode, offset) > (?, ?, ?, ?)"
                    " ORDER BY +position, length, inode, offset LIMIT ?",
                    VALUES(NUMBER(segment), NUMBER(from), NUMBER(after->position),
                           NUMBER(after->length), NUMBER(after->inode), NUMBER(after->offset),
                           NUMBER(capacity)),
                    read_found, &out);
}

/* ---- Inodes and segments ---- */

int inode_get_or_guess(struct catalog *catalog, uint64_t number, struct inode *inode)
{
    const int error = inode_get(catalog, number, inode);
    struct entry child, name = {.parent = 0};
    bool gap = false;
    if (error != -EIO ||
        (number != ROOT_INODE && entry_salvage_next(catalog, number, 0, &child, &gap)))
        return error;
    if (number == ROOT_INODE || entry_salvage_next_of_inode(catalog, number, &name))
        name.parent = ROOT_INODE;
    *inode = (struct inode){.number = number,
                            .mode = S_IFDIR | 0500,
                            .uid = geteuid(),
                            .gid = getegid(),
                            .links = 1,
                            .parent = name.parent,
                            .lost = true};
    return 0;
}

/* Tries the table, then the index of the rows that refer to it. If both fail, guesses after + 1. */
static int next_number(struct catalog *catalog, const char *const queries[2], uint64_t after,
                       uint64_t end, uint64_t *number)
{
    int error = -EIO;
    for (size_t i = 0; i < 2 && error == -EIO; i++)
        error = sql_number(catalog, queries[i], VALUES(NUMBER(after)), number);
    if (error != -EIO || catalog->broken)
        return error;
    *number = after + 1;
    return *number < end ? 0 : -ENOENT;
}

int inode_next_number(struct catalog *catalog, uint64_t after, uint64_t *number)
{
    static const char *const queries[] = {
        "SELECT number FROM inode WHERE number > ? ORDER BY number",
        "SELECT inode FROM entry INDEXED BY entry_inode WHERE inode > ? ORDER BY inode"};
    *number = ROOT_INODE;
    return after < ROOT_INODE
               ? 0
               : next_number(catalog, queries, after, catalog->counters.next_id, number);
}

int segment_next_number(struct catalog *catalog, uint64_t after, uint64_t *number)
{
    static const char *const queries[] = {
        "SELECT number FROM segment WHERE number > ? ORDER BY number",
        "SELECT segment FROM extent INDEXED BY extent_place WHERE segment > ? ORDER BY segment"};
    return next_number(catalog, queries, after, catalog->counters.next_segment, number);
}

/* ---- Entries ---- */

static int next_in_table(struct catalog *catalog, uint64_t parent, uint64_t after,
                         struct entry *entry)
{
    return sql_one(catalog,
                   "SELECT parent, cookie, inode, name FROM " ENTRY_TABLE
                   " WHERE parent = ? AND cookie > ? ORDER BY cookie",
                   VALUES(NUMBER(parent), NUMBER(after)), entry_read, entry);
}

/* Finds by bisection the first readable entry beyond the lost pages that follow `after`. */
static int next_past_gap(struct catalog *catalog, uint64_t parent, uint64_t after,
                         struct entry *entry)
{
    uint64_t bad = after, good = after;
    for (uint64_t step = 1; good == bad; step *= 2) {
        if (bad >= catalog->counters.next_id || step > INT64_MAX / 2)
            return -ENOENT;
        good = bad + step;
        if (next_in_table(catalog, parent, good, entry) == -EIO)
            bad = good;
    }
    while (good - bad > 1) {
        const uint64_t middle = bad + (good - bad) / 2;
        *(next_in_table(catalog, parent, middle, entry) == -EIO ? &bad : &good) = middle;
    }
    return next_in_table(catalog, parent, good, entry);
}

/*
 * Finds the inode of an entry by its cookie. Most cookies equal their inode's number, so the index
 * is searched outwards from there.
 */
static int find_inode(struct catalog *catalog, struct entry *entry)
{
    static const char *const queries[] = {
        "SELECT inode FROM " ENTRY_TABLE " WHERE parent = ?1 AND cookie = ?2",
        "SELECT inode FROM entry INDEXED BY entry_inode WHERE inode <= ?2 AND +parent = ?1"
        " AND +cookie = ?2 ORDER BY inode DESC",
        "SELECT inode FROM entry INDEXED BY entry_inode WHERE inode > ?2 AND +parent = ?1"
        " AND +cookie = ?2 ORDER BY inode"};
    int error = -EIO;
    for (size_t i = 0; i < COUNT(queries) && (error == -EIO || error == -ENOENT); i++)
        error = sql_number(catalog, queries[i],
                           VALUES(NUMBER(entry->parent), NUMBER(entry->cookie)), &entry->inode);
    return error == -ENOENT ? -EIO : error;
}

static int read_least(sqlite3_stmt *row, void *context)
{
    struct entry *least = context, entry;
    if (!entry_read(row, &entry) && (!least->cookie || entry.cookie < least->cookie))
        *least = entry;
    return 0;
}

/*
 * Finds in the index of names the entry with the lowest cookie above `after`, without its inode.
 * The cookie is 0 if there is none. With -EIO, it is the lowest on either side of the lost pages.
 */
static int next_by_name(struct catalog *catalog, uint64_t parent, uint64_t after,
                        struct entry *entry)
{
    static const char *const queries[] = {
        "SELECT parent, cookie, 0, name FROM entry INDEXED BY entry_name"
        " WHERE parent = ? AND +cookie > ? ORDER BY name",
        "SELECT parent, cookie, 0, name FROM entry INDEXED BY entry_name"
        " WHERE parent = ? AND +cookie > ? ORDER BY name DESC"};
    int rows = -EIO;
    entry->cookie = 0;
    for (size_t i = 0; i < COUNT(queries) && rows == -EIO; i++)
        rows =
            sql_each(catalog, queries[i], VALUES(NUMBER(parent), NUMBER(after)), read_least, entry);
    return rows < 0 ? rows : 0;
}

int entry_salvage_next(struct catalog *catalog, uint64_t parent, uint64_t after,
                       struct entry *entry, bool *gap)
{
    for (;; after = entry->cookie, *gap = true) {
        int error = next_in_table(catalog, parent, after, entry);
        if (error != -EIO || catalog->broken)
            return error;
        error = next_by_name(catalog, parent, after, entry);
        if (error == -EIO) {
            struct entry beyond;
            *gap = true;
            error = next_past_gap(catalog, parent, after, &beyond);
            if (!error && (!entry->cookie || beyond.cookie < entry->cookie))
                *entry = beyond;
        }
        if (error && error != -ENOENT)
            return error;
        if (entry->cookie <= after)
            return -ENOENT;
        error = find_inode(catalog, entry);
        if (error != -EIO)
            return error;
    }
}

int entry_salvage_find(struct catalog *catalog, uint64_t parent, const char *name,
                       struct entry *entry)
{
    int error = entry_find(catalog, parent, name, entry);
    if (error != -EIO)
        return error;
    error = sql_one(catalog,
                    "SELECT parent, cookie, 0, name FROM entry INDEXED BY entry_name"
                    " WHERE parent = ? AND name = ?",
                    VALUES(NUMBER(parent), NAME(name)), entry_read, entry);
    if (error != -EIO)
        return error ? error : find_inode(catalog, entry);
    bool gap = false;
    entry->cookie = 0;
    while (!(error = entry_salvage_next(catalog, parent, entry->cookie, entry, &gap)) &&
           strcmp(entry->name, name) != 0)
        continue;
    return error == -ENOENT && gap ? -EIO : error;
}

int entry_salvage_next_of_inode(struct catalog *catalog, uint64_t inode, struct entry *entry)
{
    const uint64_t parent = entry->parent, cookie = entry->cookie;
    int error = entry_next_of_inode(catalog, inode, entry);
    if (error != -EIO)
        return error;
    error = sql_one(catalog,
                    "SELECT parent, cookie, inode, CAST('?' AS BLOB) FROM entry"
                    " INDEXED BY entry_inode WHERE inode = ? AND (parent, cookie) > (?, ?)"
                    " ORDER BY parent, cookie",
                    VALUES(NUMBER(inode), NUMBER(parent), NUMBER(cookie)), entry_read, entry);
    if (error == -EIO)
        return sql_one(catalog,
                       "SELECT parent, cookie, inode, name FROM " ENTRY_TABLE " WHERE +inode = ?"
                       " AND (parent, cookie) > (?, ?) ORDER BY parent, cookie",
                       VALUES(NUMBER(inode), NUMBER(parent), NUMBER(cookie)), entry_read, entry);
    if (error)
        return error;
    const uint64_t wanted = entry->cookie;
    error = next_by_name(catalog, entry->parent, wanted - 1, entry);
    entry->inode = inode;
    return entry->cookie == wanted ? 0 : error ? error : -EIO;
}
