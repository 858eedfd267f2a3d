/*
 * Reading and writing a pool's config file, mount.conf. It is JSON, but comments, trailing commas
 * and any Unicode encoding are accepted. Reading it touches none of the pool's disks.
 */
#ifndef XORFS_CONFIG_CONFIG_H
#define XORFS_CONFIG_CONFIG_H

#include "fs/disk/disk.h"

enum {
    CONFIG_MAX_SIZE = 1 << 20,
    CONFIG_CODE_MAX = 32,
    CONFIG_DEFAULT_TIMEOUT = 30
};

struct config {
    char path[PATH_MAX]; /* absolute; empty if there is no file */
    size_t disk_count;
    char *disks[DISKS_MAX_MEMBERS]; /* absolute */
    unsigned data, parity;          /* 0 where not stated */
    char code[CONFIG_CODE_MAX];     /* empty where not stated */
    bool auto_replace;
    unsigned timeout;        /* seconds */
    char on_event[PATH_MAX]; /* a program; empty where not stated */
};

/* The defaults, with no disks. `path` may be NULL. */
int config_init(struct config *config, const char *path, struct problem *problem);
void config_free(struct config *config);

/* Both fill a config fresh from config_init. */
int config_read(struct config *config, struct problem *problem);
int config_parse(struct config *config, const char *bytes, size_t size, struct problem *problem);

/* Adds an absolute path. Refuses too many disks, a repeat, or one inside another. */
int config_add_disk(struct config *config, const char *path, struct problem *problem);

/* Sets the code family by name, in any letter case. `where` starts the error message. */
int config_set_code(struct config *config, const char *name, const char *where,
                    struct problem *problem);

/* Refuses two disks that are the same directory, or of which one lies inside the other. */
int config_check_apart(const char *a, const char *b, struct problem *problem);

/* Replaces the file atomically, and keeps the old one as .bak. */
int config_write(const struct config *config, struct problem *problem);

#endif
