/*
 * The tables, and the checks that their rows agree with each other. docs/format.md explains each
 * column. Keys are declared INTEGER because SQLite will not use the index of an untyped column to
 * match it with a row number.
 */
#include <errno.h>

#include "fs/catalog/internal.h"

static const char format_1[] =
    "PRAGMA application_id = 0x786f7266;" /* "xorf" */
    "CREATE TABLE counter(next_id, next_segment, inodes, bytes);"
    "INSERT INTO counter VALUES(2, 1, 0, 0);"
    "CREATE TABLE pool(id, code, short_code, checked);"
    "INSERT INTO pool VALUES(x'', 0, 0, 0);"
    "CREATE TABLE code(number INTEGER PRIMARY KEY, description, schedule);"
    "CREATE TABLE disk(number INTEGER PRIMARY KEY, id, path, mount_point, leaving,"
    " read_errors, write_errors, checksum_errors);"
    "CREATE TABLE epoch(number INTEGER PRIMARY KEY, id, parent_commit, majority);"
    "CREATE TABLE segment(number INTEGER PRIMARY KEY, id, code, short_code, block, strip_rows,"
    " disks, runs, suspect, open, live DEFAULT 0, dropped DEFAULT 0, dead DEFAULT 0);"
    "CREATE INDEX segment_untidy ON segment(number) WHERE open OR dropped >= 1048576;"
    "CREATE TABLE inode(number INTEGER PRIMARY KEY, mode, uid, gid, links, size, stored, device,"
    " parent, generation, atime, atime_ns, mtime, mtime_ns, ctime, ctime_ns, target,"
    " reserved DEFAULT 0);"
    "CREATE INDEX inode_orphan ON inode(number) WHERE links = 0;"
    "CREATE INDEX inode_reserving ON inode(reserved) WHERE reserved > 0;"
    "CREATE TABLE entry(parent INTEGER, cookie INTEGER, name, inode INTEGER,"
    " PRIMARY KEY(parent, cookie)) WITHOUT ROWID;"
    "CREATE UNIQUE INDEX entry_name ON entry(parent, name);"
    "CREATE INDEX entry_inode ON entry(inode);"
    "CREATE TABLE extent(inode INTEGER, offset INTEGER, length INTEGER, segment INTEGER,"
    " position INTEGER, PRIMARY KEY(inode, offset)) WITHOUT ROWID;"
    "CREATE INDEX extent_place ON extent(segment, position, length);"
    "CREATE TABLE xattr(inode INTEGER, name, value, PRIMARY KEY(inode, name)) WITHOUT ROWID;";

/*
 * Adding a column rewrites no row, so this upgrade is instant and works on a damaged catalog too.
 */
static const char format_2[] = "ALTER TABLE counter ADD last_edit DEFAULT 0;"
                               "ALTER TABLE pool ADD read_features DEFAULT 0;"
                               "ALTER TABLE pool ADD write_features DEFAULT 0;"
                               "ALTER TABLE pool ADD unverified DEFAULT 0;"
                               "ALTER TABLE pool ADD lost_pages DEFAULT 0;"
                               "ALTER TABLE segment ADD slack DEFAULT 0;"
                               "ALTER TABLE disk ADD drive DEFAULT 0;"
                               "ALTER TABLE disk ADD inode DEFAULT 0;"
                               "ALTER TABLE disk ADD replaced DEFAULT 0;"
                               "PRAGMA user_version = 2;";

int schema_upgrade(struct catalog *catalog, unsigned format)
{
    static const char *const steps[CATALOG_FORMAT] = {format_1, format_2};
    int error = 0;
    for (unsigned step = format; step < CATALOG_FORMAT && !error; step++)
        error = sql_execute(catalog, steps[step]);
    return error;
}

/* ---- Consistency ---- */

#define IS_DIRECTORY "(mode & 61440 = 16384)"

/* Each query returns a sentence for each fault that it finds. */
static const char *const checks[] = {
    "SELECT * FROM pragma_integrity_check WHERE integrity_check != 'ok'",

    "SELECT 'the root directory is missing'"
    " WHERE NOT EXISTS (SELECT 1 FROM inode WHERE number = 1 AND " IS_DIRECTORY ")",

    "SELECT printf('a name in directory %d has no inode', parent) FROM entry"
    " WHERE inode NOT IN (SELECT number FROM inode)",

    "SELECT printf('inode %d is named in something that is no directory', inode) FROM entry"
    " WHERE NOT EXISTS (SELECT 1 FROM inode WHERE number = entry.parent AND " IS_DIRECTORY ")",

    "SELECT printf('inode %d has a wrong link count', number) FROM inode"
    " WHERE NOT " IS_DIRECTORY " AND links != (SELECT count(*) FROM entry WHERE inode = number)",

    "SELECT printf('directory %d has a wrong link count', number) FROM inode AS d"
    " WHERE " IS_DIRECTORY " AND links != 0 AND links != 2 + (SELECT count(*) FROM entry"
    " JOIN inode ON number = inode WHERE entry.parent = d.number AND " IS_DIRECTORY ")",

    "SELECT printf('directory %d is not named once, in its parent', number) FROM inode AS d"
    " WHERE " IS_DIRECTORY " AND links != 0 AND number != 1 AND (1, parent) IS NOT"
    " (SELECT count(*), min(entry.parent) FROM entry WHERE inode = d.number)",

    "WITH RECURSIVE reached(number) AS (VALUES(1) UNION SELECT inode FROM reached"
    " JOIN entry ON entry.parent = reached.number JOIN inode ON inode.number = inode"
    " WHERE " IS_DIRECTORY ") SELECT printf('directory %d is cut off from the root', number)"
    " FROM inode WHERE " IS_DIRECTORY " AND links != 0 AND number NOT IN reached",

    "SELECT printf('inode %d has an extent beyond its end', inode) FROM extent WHERE length < 1"
    " OR offset + length > coalesce((SELECT size FROM inode WHERE number = inode), 0)",

    "SELECT printf('inode %d has overlapping extents', inode) FROM extent AS a WHERE EXISTS"
    " (SELECT 1 FROM extent AS b WHERE b.inode = a.inode AND b.offset > a.offset"
    " AND b.offset < a.offset + a.length)",

    "SELECT printf('inode %d has a wrong count of stored bytes', number) FROM inode"
    " WHERE stored != (SELECT coalesce(sum(length), 0) FROM extent WHERE inode = number)",

    "SELECT printf('an attribute belongs to the missing inode %d', inode) FROM xattr"
    " WHERE inode NOT IN (SELECT number FROM inode)",
};

/* These hold only when no extent has changed since the last seal. */
static const char *const settled_checks[] = {
    "SELECT printf('inode %d has an extent in no segment', inode) FROM extent"
    " WHERE segment NOT IN (SELECT number FROM segment)",

    "SELECT printf('segment %d has a wrong count of live bytes', number) FROM segment"
    " WHERE live != (SELECT coalesce(sum(length), 0) FROM extent WHERE segment = number)",
};

struct complaints {
    void (*complain)(void *context, const char *text);
    void *context;
    unsigned left;
};

static int read_complaint(sqlite3_stmt *row, void *context)
{
    struct complaints *complaints = context;
    const char *text = (const char *)sqlite3_column_text(row, 0);
    complaints->complain(complaints->context, text ? text : "a fault in the catalog");
    return --complaints->left == 0;
}

int catalog_check(struct catalog *catalog, void (*complain)(void *context, const char *text),
                  void *context)
{
    const size_t count = COUNT(checks) + (catalog->lost.count ? 0 : COUNT(settled_checks));
    int error = 0;
    /* With a lost page, skip SQLite's own check, which would only report the consequences. */
    for (size_t i = pager_count_lost(catalog->pager) > 0; i < count && (!error || error == -EIO);
         i++) {
        const char *check = i < COUNT(checks) ? checks[i] : settled_checks[i - COUNT(checks)];
        struct complaints complaints = {complain, context, 20};
        const int rows = sql_each(catalog, check, NO_VALUES, read_complaint, &complaints);
        if (rows < 0)
            error = rows;
    }
    return error;
}
