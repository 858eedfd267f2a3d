#include "fs/catalog/catalog.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

#include "fs/catalog/extent_writer.h"
#include "fs/catalog/internal.h"

/* The feature bits that this version understands. */
enum {
    KNOWN_FEATURES = 0
};

static int read_counters(sqlite3_stmt *row, void *context)
{
    struct catalog *catalog = context;
    catalog->counters = catalog->sealed_counters = (struct counters){
        column_u64(row, 0), column_u64(row, 1), column_u64(row, 2), column_u64(row, 3)};
    catalog->last_edit = column_u64(row, 4);
    return 0;
}

static int read_features(sqlite3_stmt *row, void *context)
{
    struct catalog *catalog = context;
    catalog->too_new_to_write = column_u64(row, 1) & ~(uint64_t)KNOWN_FEATURES;
    return column_u64(row, 0) & ~(uint64_t)KNOWN_FEATURES ? -EPROTONOSUPPORT : 0;
}

/*
 * Reads the format, features and counters. An older catalog is upgraded in memory, and reaches the
 * disks with the next commit, if there is one.
 */
static int load(struct catalog *catalog, bool fresh)
{
    uint64_t format = 0;
    int error = sql_number(catalog, "PRAGMA user_version", NO_VALUES, &format);
    if (error || format > CATALOG_FORMAT)
        return error ? error : -EPROTONOSUPPORT;
    if (!format && !fresh)
        return -EIO;
    catalog->format = fresh ? CATALOG_FORMAT : (unsigned)format;
    error = schema_upgrade(catalog, (unsigned)format);
    if (!error)
        error = sql_one(catalog, "SELECT read_features, write_features FROM pool", NO_VALUES,
                        read_features, catalog);
    if (!error)
        error =
            sql_one(catalog, "SELECT next_id, next_segment, inodes, bytes, last_edit FROM counter",
                    NO_VALUES, read_counters, catalog);
    if (error || catalog->format == CATALOG_FORMAT)
        return error;
    /* Format 1 does not record its last edit, so assume that the last commit was one. */
    catalog->last_edit = pager_stamp(catalog->pager).sequence;
    return catalog_seal(catalog);
}

static int start(struct pager *pager, bool fresh, struct catalog **out)
{
    struct catalog *catalog = malloc(sizeof *catalog);
    if (!catalog) {
        pager_free(pager);
        return -ENOMEM;
    }
    /* The lock is held for microseconds, far less than it takes to sleep and be woken. */
    *catalog = (struct catalog){.pager = pager,
                                .commit_lock = LOCK_INITIALIZER(LOCK_COMMIT),
                                .lock = LOCK_ADAPTIVE_INITIALIZER(LOCK_CATALOG)};
    pager_set_locks(pager, &catalog->commit_lock, &catalog->lock);
    lock_acquire_private(&catalog->commit_lock);
    lock_acquire_private(&catalog->lock);
    int error = vfs_create(pager, &catalog->vfs);
    if (!error)
        error = sql_connect(catalog, fresh);
    if (!error)
        error = load(catalog, fresh);
    lock_release_private(&catalog->lock);
    lock_release_private(&catalog->commit_lock);
    if (error)
        catalog_close(catalog);
    *out = error ? NULL : catalog;
    return error == -ENOENT ? -EIO : error;
}

int catalog_create(struct pager *pager, struct catalog **catalog)
{
    return start(pager, true, catalog);
}

int catalog_open(struct pager *pager, struct catalog **catalog)
{
    return start(pager, false, catalog);
}

/* For a catalog that no other thread uses any more. */
static void disconnect_private(struct catalog *catalog)
{
    lock_acquire_private(&catalog->lock);
    sql_disconnect(catalog);
    lock_release_private(&catalog->lock);
}

void catalog_close(struct catalog *catalog)
{
    if (!catalog)
        return;
    disconnect_private(catalog);
    vfs_free(catalog->vfs);
    pager_free(catalog->pager);
    map_clear(&catalog->gained);
    map_clear(&catalog->lost);
    free(catalog);
}

void catalog_replace(struct catalog *catalog, struct catalog *other)
{
    catalog_assert_commit_locked(catalog);
    catalog_assert_locked(catalog);
    sql_disconnect(catalog);
    disconnect_private(other);
    pager_replace(catalog->pager, other->pager);
    other->pager = NULL;
    catalog->counters = catalog->sealed_counters = other->sealed_counters;
    catalog->last_edit = other->last_edit;
    catalog->format = other->format;
    catalog->too_new_to_write = other->too_new_to_write;
    catalog->changes = catalog->changes_at_lock = catalog->changes_at_flush = 0;
    catalog->edited = false;
    catalog->others_given_up = false;
    catalog->failed = false;
    catalog_close(other);
    catalog->broken = true;
    sql_reconnect(catalog);
}

struct pager *catalog_pager(const struct catalog *catalog)
{
    return catalog->pager;
}

unsigned catalog_format(const struct catalog *catalog)
{
    return catalog->format;
}

bool catalog_is_too_new_to_write(const struct catalog *catalog)
{
    return catalog->too_new_to_write;
}

void catalog_lock(struct catalog *catalog)
{
    extent_writer_lock(catalog);
    extent_writer_catch_up(catalog);
}

void catalog_step(struct catalog *catalog)
{
    catalog_assert_locked(catalog);
    catalog->changes_at_lock = catalog->changes;
}

int catalog_unlock(struct catalog *catalog, int result)
{
    if (result < 0 && catalog->changes != catalog->changes_at_lock)
        sql_fail(catalog);
    lock_release(&catalog->lock);
    return result;
}

void catalog_commit_lock(struct catalog *catalog)
{
    lock_acquire(&catalog->commit_lock);
}

bool catalog_commit_trylock(struct catalog *catalog)
{
    return lock_try(&catalog->commit_lock);
}

void catalog_commit_unlock(struct catalog *catalog)
{
    lock_release(&catalog->commit_lock);
}

void catalog_assert_locked(const struct catalog *catalog)
{
    lock_assert_held(&catalog->lock);
}

void catalog_assert_commit_locked(const struct catalog *catalog)
{
    lock_assert_held(&catalog->commit_lock);
}

bool catalog_failed(const struct catalog *catalog)
{
    return catalog->failed;
}

uint64_t catalog_changes(const struct catalog *catalog)
{
    return catalog->changes;
}

static size_t cached_pages(const struct catalog *catalog)
{
    int bytes = 0, peak = 0;
    sqlite3_db_status(catalog->db, SQLITE_DBSTATUS_CACHE_USED, &bytes, &peak, 0);
    return (size_t)bytes / PAGE;
}

/*
 * SQLite does not count its dirty pages, so now and then they are flushed to the pager, which does.
 */
size_t catalog_dirty_pages(struct catalog *catalog, size_t least)
{
    enum {
        CHANGES_PER_FLUSH = 512
    };
    catalog_assert_locked(catalog);
    if (!catalog->failed && !catalog->broken &&
        catalog->changes >= catalog->changes_at_flush + CHANGES_PER_FLUSH) {
        catalog->changes_at_flush = catalog->changes;
        if (cached_pages(catalog) >= least && sqlite3_db_cacheflush(catalog->db) != SQLITE_OK)
            sql_fail(catalog);
    }
    return pager_dirty_pages(catalog->pager);
}

struct counters *catalog_counters(struct catalog *catalog)
{
    catalog_assert_locked(catalog);
    return &catalog->counters;
}

int catalog_seal(struct catalog *catalog)
{
    catalog_assert_commit_locked(catalog);
    catalog_assert_locked(catalog);
    const struct counters *now = &catalog->counters;
    if (catalog->edited)
        catalog->last_edit = pager_stamp(catalog->pager).sequence + 1;
    int error = sql_upkeep(
        catalog,
        "UPDATE counter SET next_id = ?, next_segment = ?, inodes = ?, bytes = ?, last_edit = ?",
        VALUES(NUMBER(now->next_id), NUMBER(now->next_segment), NUMBER(now->inodes),
               NUMBER(now->bytes), NUMBER(catalog->last_edit)));
    if (!error)
        error = sql_upkeep(catalog, "COMMIT", NO_VALUES);
    if (!error)
        error = pager_seal(catalog->pager);
    if (error) {
        sql_fail(catalog);
        return error;
    }
    catalog->sealed_counters = *now;
    catalog->edited = false;
    catalog->changes = catalog->changes_at_lock = catalog->changes_at_flush = 0;
    /* Nothing is lost if this fails: the next lock opens a new connection on the sealed pages. */
    catalog->broken = sql_execute(catalog, "BEGIN") != 0;
    return 0;
}
