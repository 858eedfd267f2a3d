#include "tests/support/catalog_access.h"

#include "fs/catalog/internal.h"

int catalog_run_sql(struct catalog *catalog, const char *statement)
{
    catalog_lock(catalog);
    return catalog_unlock(catalog, sql_change(catalog, statement, NO_VALUES));
}

void catalog_drop_cache(struct catalog *catalog)
{
    catalog_lock(catalog);
    sqlite3_db_release_memory(catalog->db);
    catalog_unlock(catalog, 0);
}
