#include "fs/catalog/catalog.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

#include "fs/catalog/sql.h"

enum {
    APPLICATION_ID = 0x786f7266
}; /* "xorf" */

/* SQLite keeps no journal: a transaction is undone by dropping its pages from the mirror. */
static const char settings[] = "PRAGMA locking_mode = EXCLUSIVE; PRAGMA journal_mode = OFF;"
                               "PRAGMA synchronous = OFF; PRAGMA temp_store = MEMORY;"
                               "PRAGMA secure_delete = OFF; PRAGMA cache_size = -49152;"
                               "PRAGMA trusted_schema = OFF; PRAGMA cell_size_check = ON;";

static int execute(struct catalog *catalog, const char *text)
{
    return sql_errno(sqlite3_exec(catalog->db, text, NULL, NULL, NULL));
}

static int connect(struct catalog *catalog, bool fresh)
{
    const int flags = SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE | SQLITE_OPEN_NOMUTEX;
    int error = sql_errno(sqlite3_open_v2("catalog", &catalog->db, flags, catalog->vfs.name));
    if (error)
        return error;
    sqlite3_extended_result_codes(catalog->db, 1);
    if (fresh) {
        int trailer = PAGE_TRAILER;
        error = execute(catalog, "PRAGMA page_size = 4096");
        sqlite3_file_control(catalog->db, NULL, SQLITE_FCNTL_RESERVE_BYTES, &trailer);
    }
    if (!error)
        error = execute(catalog, settings);
    if (!error && fresh)
        error = execute(catalog, "PRAGMA auto_vacuum = FULL");
    sqlite3_db_config(catalog->db, SQLITE_DBCONFIG_ENABLE_TRIGGER, 0, NULL);
    sqlite3_db_config(catalog->db, SQLITE_DBCONFIG_ENABLE_VIEW, 0, NULL);
    return error ? error : execute(catalog, "BEGIN");
}

static int read_counters(sqlite3_stmt *row, void *context)
{
    *(struct counters *)context = (struct counters){column_u64(row, 0), column_u64(row, 1),
                                                    column_u64(row, 2), column_u64(row, 3)};
    return 0;
}

static int write_schema(struct catalog *catalog)
{
    char identity[96];
    snprintf(identity, sizeof identity, "PRAGMA application_id = %d; PRAGMA user_version = %d",
             APPLICATION_ID, FORMAT_VERSION);
    const int error = execute(catalog, identity);
    return error ? error : execute(catalog, sql_schema);
}

/* Counting its memory costs SQLite a lock for each allocation. Once it is in use, it refuses. */
static void configure_library(void)
{
    sqlite3_config(SQLITE_CONFIG_MEMSTATUS, 0);
}

static int start(struct mirror *mirror, bool fresh, struct catalog **out)
{
    static pthread_once_t configured = PTHREAD_ONCE_INIT;
    pthread_once(&configured, configure_library);
    struct catalog *catalog = malloc(sizeof *catalog);
    if (!catalog) {
        mirror_free(mirror);
        return -ENOMEM;
    }
    /* The lock is held for microseconds, far less than it takes to sleep and be woken. */
    *catalog = (struct catalog){.mirror = mirror,
                                .commit_lock = PTHREAD_MUTEX_INITIALIZER,
                                .lock = PTHREAD_ADAPTIVE_MUTEX_INITIALIZER_NP};
    uint64_t version = 0;
    int error = sql_errno(vfs_register(&catalog->vfs, mirror));
    if (!error)
        error = connect(catalog, fresh);
    if (!error && fresh)
        error = write_schema(catalog);
    if (!error)
        error = sql_number(catalog, "PRAGMA user_version", NO_VALUES, &version);
    if (!error && version != FORMAT_VERSION)
        error = version > FORMAT_VERSION ? -EPROTONOSUPPORT : -EIO;
    if (!error)
        error = sql_one(catalog, "SELECT next_id, next_segment, inodes, bytes FROM counter",
                        NO_VALUES, read_counters, &catalog->counters);
    catalog->sealed_counters = catalog->counters;
    if (error)
        catalog_close(catalog);
    *out = error ? NULL : catalog;
    return error == -ENOENT ? -EIO : error;
}

int catalog_create(struct mirror *mirror, struct catalog **catalog)
{
    return start(mirror, true, catalog);
}

int catalog_open(struct mirror *mirror, struct catalog **catalog)
{
    return start(mirror, false, catalog);
}

void catalog_close(struct catalog *catalog)
{
    if (!catalog)
        return;
    sql_disconnect(catalog);
    vfs_unregister(&catalog->vfs);
    mirror_free(catalog->mirror);
    map_clear(&catalog->gained);
    map_clear(&catalog->lost);
    free(catalog);
}

struct mirror *catalog_mirror(const struct catalog *catalog)
{
    return catalog->mirror;
}

void catalog_lock(struct catalog *catalog)
{
    pthread_mutex_lock(&catalog->lock);
    if (catalog->broken) {
        sql_disconnect(catalog);
        mirror_discard(catalog->mirror);
        /* Otherwise no row was lost, and a new segment may already have its number. */
        if (catalog->failed)
            catalog->counters = catalog->sealed_counters;
        catalog->broken = connect(catalog, false) != 0;
    }
    catalog_step(catalog);
}

void catalog_step(struct catalog *catalog)
{
    catalog->changes_at_lock = catalog->changes;
}

int catalog_unlock(struct catalog *catalog, int result)
{
    if (result < 0 && catalog->changes != catalog->changes_at_lock)
        sql_fail(catalog);
    pthread_mutex_unlock(&catalog->lock);
    return result;
}

void catalog_commit_lock(struct catalog *catalog)
{
    pthread_mutex_lock(&catalog->commit_lock);
}

bool catalog_commit_trylock(struct catalog *catalog)
{
    return pthread_mutex_trylock(&catalog->commit_lock) == 0;
}

void catalog_commit_unlock(struct catalog *catalog)
{
    pthread_mutex_unlock(&catalog->commit_lock);
}

bool catalog_failed(const struct catalog *catalog)
{
    return catalog->failed;
}

uint64_t catalog_changes(const struct catalog *catalog)
{
    return catalog->changes;
}

/* SQLite does not tell how many of its pages are dirty, so now and then it must hand them over. */
size_t catalog_dirty_pages(struct catalog *catalog)
{
    enum {
        CHANGES_A_FLUSH = 512
    };
    if (!catalog->failed && !catalog->broken &&
        catalog->changes >= catalog->changes_at_flush + CHANGES_A_FLUSH) {
        catalog->changes_at_flush = catalog->changes;
        if (sqlite3_db_cacheflush(catalog->db) != SQLITE_OK)
            sql_fail(catalog);
    }
    return mirror_dirty_pages(catalog->mirror);
}

struct counters *catalog_counters(struct catalog *catalog)
{
    return &catalog->counters;
}

int catalog_seal(struct catalog *catalog)
{
    const struct counters *now = &catalog->counters;
    int error = sql_change(
        catalog, "UPDATE counter SET next_id = ?, next_segment = ?, inodes = ?, bytes = ?",
        VALUES(NUMBER(now->next_id), NUMBER(now->next_segment), NUMBER(now->inodes),
               NUMBER(now->bytes)));
    if (!error)
        error = sql_change(catalog, "COMMIT", NO_VALUES);
    if (!error)
        error = mirror_seal(catalog->mirror);
    if (error) {
        sql_fail(catalog);
        return error;
    }
    catalog->sealed_counters = *now;
    catalog->changes = catalog->changes_at_lock = catalog->changes_at_flush = 0;
    /* Nothing is lost if this fails: the next lock opens a new connection on the sealed pages. */
    catalog->broken = execute(catalog, "BEGIN") != 0;
    return 0;
}
