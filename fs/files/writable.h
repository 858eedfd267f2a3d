#ifndef XORFS_FILES_WRITABLE_H
#define XORFS_FILES_WRITABLE_H

#include "fs/files/files.h"

/* Whether the policy accepts changes now. Takes no lock. */
bool files_are_writable(const struct files *files);

#endif
