/*
 * What the files of fs/catalog/ share: the catalog itself, and the helpers that run statements.
 *
 * Every helper needs the catalog lock. Prepared statements are cached by the address of their text,
 * which must therefore be a string constant.
 */
#ifndef XORFS_CATALOG_INTERNAL_H
#define XORFS_CATALOG_INTERNAL_H

#include <pthread.h>
#include <sqlite3.h>

#include "fs/base/bytes.h"
#include "fs/base/lock.h"
#include "fs/base/map.h"
#include "fs/catalog/catalog.h"
#include "fs/catalog/extents.h"
#include "fs/catalog/inodes.h"
#include "fs/pager/vfs.h"

struct catalog {
    struct pager *pager;
    struct vfs *vfs;
    struct extent_writer *writer; /* or NULL */
    struct lock commit_lock, lock;
    atomic_bool failed;
    atomic_bool others_given_up; /* the user has chosen this history over all others */
    atomic_uint_fast64_t changes;

    /* Under `lock`. The extent writer's thread counts as its holder while it applies a batch. */
    sqlite3 *db;
    struct map statements; /* by the address of their text */
    bool broken;           /* the connection must be replaced before it is used again */
    uint64_t changes_at_lock, changes_at_flush;
    bool must_finish;   /* any error would fail the catalog, so reads wait for disks */
    bool edited;        /* sql_change was called since the last seal */
    uint64_t last_edit; /* the commit that holds the last sealed edit */
    unsigned format;    /* of the catalog as it was found */
    bool too_new_to_write;
    struct counters counters, sealed_counters;
    struct extent last_added[8]; /* by segment; lets extents_add skip a search */
    struct map gained, lost;     /* bytes of extents since the last seal, by segment */
};

struct sql_value {
    const void *blob; /* NULL for a number */
    int64_t number;   /* or the blob's size */
};

#define NUMBER(value) ((struct sql_value){NULL, (int64_t)(value)})
#define BLOB(bytes, size) ((struct sql_value){(bytes), (int64_t)(size)})
#define NAME(text) BLOB(text, strlen(text))
#define VALUES(...)                                                                                \
    (const struct sql_value[]){__VA_ARGS__}, COUNT(((const struct sql_value[]){__VA_ARGS__}))
#define NO_VALUES NULL, 0

/* Returns 0 for the next row, 1 to stop, or a negative errno. */
typedef int sql_reader(sqlite3_stmt *row, void *context);

/* Returns the number of rows read. */
int sql_each(struct catalog *catalog, const char *text, const struct sql_value *values,
             size_t count, sql_reader *reader, void *context);

/* Reads the first row. -ENOENT if there is none. */
int sql_one(struct catalog *catalog, const char *text, const struct sql_value *values, size_t count,
            sql_reader *reader, void *context);
int sql_number(struct catalog *catalog, const char *text, const struct sql_value *values,
               size_t count, uint64_t *number);

/*
 * Runs a change that is an edit: a history that holds it is never dropped without asking the user.
 */
int sql_change(struct catalog *catalog, const char *text, const struct sql_value *values,
               size_t count);

/* Runs a change that is only bookkeeping: no file would suffer if it were lost. */
int sql_upkeep(struct catalog *catalog, const char *text, const struct sql_value *values,
               size_t count);

static inline uint64_t column_u64(sqlite3_stmt *row, int column)
{
    return (uint64_t)sqlite3_column_int64(row, column);
}

static inline uint32_t column_u32(sqlite3_stmt *row, int column)
{
    return (uint32_t)sqlite3_column_int64(row, column);
}

/* Returns the blob's size, or -EIO if it does not fit. */
int column_blob(sqlite3_stmt *row, int column, void *out, size_t capacity);

/* The same for a string: adds a terminating zero, and refuses a zero within it. */
int column_name(sqlite3_stmt *row, int column, char *out, size_t capacity);

int sql_errno(int code);
int sql_execute(struct catalog *catalog, const char *text);

/* Opens the connection and its transaction. A `fresh` database gets its page layout. */
int sql_connect(struct catalog *catalog, bool fresh);
void sql_disconnect(struct catalog *catalog);

/* Replaces the connection if it is broken. */
void sql_reconnect(struct catalog *catalog);

/* Fails the catalog: drops the open transaction, and refuses all further changes. */
void sql_fail(struct catalog *catalog);

/* inodes.c */

/* An sql_reader of the columns parent, cookie, inode and name. Its context is a struct entry. */
int entry_read(sqlite3_stmt *row, void *context);

/* schema.c */

/* Makes the tables of a fresh database, or brings older ones up to CATALOG_FORMAT. */
int schema_upgrade(struct catalog *catalog, unsigned format);

#endif
