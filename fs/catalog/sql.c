/* The SQLite connection, and running statements on it. */
#include <errno.h>
#include <string.h>

#include "fs/catalog/internal.h"

int sql_errno(int code)
{
    if (code == SQLITE_OK || code == SQLITE_DONE || code == SQLITE_ROW)
        return 0;
    return code == SQLITE_NOMEM || code == SQLITE_IOERR_NOMEM ? -ENOMEM : -EIO;
}

/* SQLite keeps no journal: a transaction is undone by dropping its pages from the pager. */
static const char settings[] = "PRAGMA locking_mode = EXCLUSIVE; PRAGMA journal_mode = OFF;"
                               "PRAGMA synchronous = OFF; PRAGMA temp_store = MEMORY;"
                               "PRAGMA secure_delete = OFF; PRAGMA cache_size = -49152;"
                               "PRAGMA trusted_schema = OFF; PRAGMA cell_size_check = ON;";

int sql_execute(struct catalog *catalog, const char *text)
{
    catalog_assert_locked(catalog);
    return sql_errno(sqlite3_exec(catalog->db, text, NULL, NULL, NULL));
}

int sql_connect(struct catalog *catalog, bool fresh)
{
    catalog_assert_locked(catalog);
    const int flags = SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE | SQLITE_OPEN_NOMUTEX;
    int error = sql_errno(sqlite3_open_v2("catalog", &catalog->db, flags, vfs_name(catalog->vfs)));
    if (error)
        return error;
    sqlite3_extended_result_codes(catalog->db, 1);
    if (fresh) {
        int trailer = PAGE_TRAILER;
        error = sql_execute(catalog, "PRAGMA page_size = 4096");
        sqlite3_file_control(catalog->db, NULL, SQLITE_FCNTL_RESERVE_BYTES, &trailer);
    }
    if (!error)
        error = sql_execute(catalog, settings);
    if (!error && fresh)
        error = sql_execute(catalog, "PRAGMA auto_vacuum = FULL");
    sqlite3_db_config(catalog->db, SQLITE_DBCONFIG_ENABLE_TRIGGER, 0, NULL);
    sqlite3_db_config(catalog->db, SQLITE_DBCONFIG_ENABLE_VIEW, 0, NULL);
    return error ? error : sql_execute(catalog, "BEGIN");
}

void sql_disconnect(struct catalog *catalog)
{
    catalog_assert_locked(catalog);
    size_t cursor = 0;
    for (const struct map_slot *slot; (slot = map_next(&catalog->statements, &cursor));)
        sqlite3_finalize(slot->pointer);
    map_clear(&catalog->statements);
    sqlite3_close(catalog->db);
    catalog->db = NULL;
}

void sql_reconnect(struct catalog *catalog)
{
    catalog_assert_locked(catalog);
    if (!catalog->broken)
        return;
    sql_disconnect(catalog);
    pager_discard(catalog->pager);
    /*
     * Unless the catalog failed, no row was lost, and the counters must not go back: a new segment
     * may already have taken its number.
     */
    if (catalog->failed)
        catalog->counters = catalog->sealed_counters;
    vfs_set_may_wait(catalog->vfs, false);
    catalog->broken = sql_connect(catalog, false) != 0;
}

void sql_fail(struct catalog *catalog)
{
    catalog_assert_locked(catalog);
    catalog->broken = true;
    catalog->failed = true;
}

static int prepare(struct catalog *catalog, const char *text, const struct sql_value *values,
                   size_t count, sqlite3_stmt **statement)
{
    if (catalog->broken)
        return -EIO;
    struct map_slot *slot = map_insert(&catalog->statements, (uintptr_t)text);
    if (!slot)
        return -ENOMEM;
    *statement = slot->pointer;
    int code = SQLITE_OK;
    if (!*statement)
        code =
            sqlite3_prepare_v3(catalog->db, text, -1, SQLITE_PREPARE_PERSISTENT, statement, NULL);
    slot->pointer = *statement;
    for (int i = 0; i < (int)count && code == SQLITE_OK; i++) {
        const struct sql_value *value = &values[i];
        code = value->blob ? sqlite3_bind_blob(*statement, i + 1, value->blob, (int)value->number,
                                               SQLITE_STATIC)
                           : sqlite3_bind_int64(*statement, i + 1, value->number);
    }
    return sql_errno(code);
}

/* Even a failed read can make SQLite roll the whole transaction back. */
static int after_error(struct catalog *catalog, int error)
{
    if (catalog->broken || !sqlite3_get_autocommit(catalog->db))
        return error;
    if (catalog->changes)
        sql_fail(catalog);
    catalog->broken = true;
    return error;
}

int sql_each(struct catalog *catalog, const char *text, const struct sql_value *values,
             size_t count, sql_reader *reader, void *context)
{
    catalog_assert_locked(catalog);
    sqlite3_stmt *statement = NULL;
    vfs_set_may_wait(catalog->vfs,
                     catalog->must_finish || catalog->changes != catalog->changes_at_lock);
    int result = prepare(catalog, text, values, count, &statement);
    int rows = 0, code = SQLITE_OK;
    while (!result && (code = sqlite3_step(statement)) == SQLITE_ROW) {
        rows++;
        result = reader(statement, context);
    }
    sqlite3_reset(statement);
    if (!result)
        result = sql_errno(code);
    return result < 0 ? after_error(catalog, result) : rows;
}

struct first_row {
    sql_reader *reader;
    void *context;
};

static int read_first(sqlite3_stmt *row, void *context)
{
    const struct first_row *first = context;
    const int error = first->reader(row, first->context);
    return error < 0 ? error : 1;
}

int sql_one(struct catalog *catalog, const char *text, const struct sql_value *values, size_t count,
            sql_reader *reader, void *context)
{
    struct first_row first = {reader, context};
    const int rows = sql_each(catalog, text, values, count, read_first, &first);
    return rows < 0 ? rows : rows ? 0 : -ENOENT;
}

static int read_number(sqlite3_stmt *row, void *context)
{
    *(uint64_t *)context = column_u64(row, 0);
    return 0;
}

int sql_number(struct catalog *catalog, const char *text, const struct sql_value *values,
               size_t count, uint64_t *number)
{
    return sql_one(catalog, text, values, count, read_number, number);
}

int sql_upkeep(struct catalog *catalog, const char *text, const struct sql_value *values,
               size_t count)
{
    catalog_assert_locked(catalog);
    if (catalog->failed)
        return -EIO;
    sqlite3_stmt *statement = NULL;
    int error = prepare(catalog, text, values, count, &statement);
    if (error)
        return after_error(catalog, error);
    catalog->changes++;
    vfs_set_may_wait(catalog->vfs, true);
    error = sql_errno(sqlite3_step(statement));
    sqlite3_reset(statement);
    if (error)
        sql_fail(catalog);
    return error;
}

int sql_change(struct catalog *catalog, const char *text, const struct sql_value *values,
               size_t count)
{
    const int error = sql_upkeep(catalog, text, values, count);
    catalog->edited |= !error;
    return error;
}

int column_blob(sqlite3_stmt *row, int column, void *out, size_t capacity)
{
    const void *blob = sqlite3_column_blob(row, column);
    const int size = sqlite3_column_bytes(row, column);
    if ((size_t)size > capacity || (size && !blob))
        return -EIO;
    if (size)
        memcpy(out, blob, (size_t)size);
    return size;
}

int column_name(sqlite3_stmt *row, int column, char *out, size_t capacity)
{
    const int size = column_blob(row, column, out, capacity - 1);
    out[size < 0 ? 0 : size] = '\0';
    return size >= 0 && strlen(out) == (size_t)size ? size : -EIO;
}
