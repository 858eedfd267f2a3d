/* Updates a config and its file after a command has changed the disks or the code of its pool. */
#ifndef XORFS_CONFIG_AMEND_H
#define XORFS_CONFIG_AMEND_H

#include "fs/config/config.h"

/* Each field may be NULL or 0, for no change. Paths are absolute. */
struct amendment {
    const char *add, *drop;
    const char *add_alias, *drop_alias; /* other paths of the same two, or NULL */
    unsigned data, parity;
    const char *code;
};

/* Reads the file anew, so that edits made by hand stay, and writes it only if it changes. */
int amend_file(const char *path, const struct amendment *amendment, struct problem *problem);

/* Amends a config's file, if it still has one, and then the config itself. */
int amend_config(struct config *config, const struct amendment *amendment, struct problem *problem);

#endif
