/*
 * The tables. docs/format.md explains each column. Keys are declared INTEGER because SQLite will
 * not use the index of an untyped column to match it with a row number.
 */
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

/* Adding a column changes no row. So this takes no time, and works on a damaged catalog too. */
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
