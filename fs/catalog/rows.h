/* Readers of rows, for the files of fs/catalog/ that query a table which another file keeps. */
#ifndef XORFS_CATALOG_ROWS_H
#define XORFS_CATALOG_ROWS_H

#include "fs/catalog/internal.h"

/* Reads parent, cookie, inode and name into the struct entry. */
int entry_read(sqlite3_stmt *row, void *context);

#endif
