/* What a test may do to an open catalog, and the product never does. Both take the catalog lock. */
#ifndef XORFS_SUPPORT_CATALOG_ACCESS_H
#define XORFS_SUPPORT_CATALOG_ACCESS_H

#include "fs/catalog/catalog.h"

/* Runs a statement, which must be a string constant, as an edit. */
int catalog_run_sql(struct catalog *catalog, const char *statement);

/* Empties SQLite's cache, so that the next query has to read its pages. */
void catalog_drop_cache(struct catalog *catalog);

#endif
