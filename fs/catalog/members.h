/* Taking a member out of the catalog. fs/catalog/history.h reads and writes the others. */
#ifndef XORFS_CATALOG_MEMBERS_H
#define XORFS_CATALOG_MEMBERS_H

#include "fs/catalog/catalog.h"

/* No segment may refer to it. */
int member_delete(struct catalog *catalog, uint32_t number);

#endif
