/*
 * Where the process that has a pool open listens.
 *
 * There is a key for each thing that names the pool: the paths of its config, mount point and
 * disks, so that a command need not touch a disk that may hang, and the device and inode of the
 * last two, which are the same through any bind mount. A key only finds candidates: see lookup.h.
 *
 * Each key has an abstract socket, and one in a folder under /run, which other network namespaces
 * reach. Each address has a random part, so that nobody can take it first. Nothing is on the disks.
 */
#ifndef XORFS_CONTROL_ADDRESS_H
#define XORFS_CONTROL_ADDRESS_H

#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

enum {
    ADDRESS_MOUNT_INODE = 0 /* stands for a whole mount */
};

uint64_t address_of_path(const char *path);
uint64_t address_of_inode(uint64_t device, uint64_t inode);

/* The folder of one process's sockets. */
struct address_folder {
    int lock; /* -1 if there is no place for one */
    char path[64];
};

/* Also clears away the folders of processes that were killed. */
void address_folder_make(struct address_folder *folder);
void address_folder_remove(struct address_folder *folder);

enum {
    ADDRESS_SOCKETS = 2
};

/* A socket that cannot be had is -1. */
void address_listen(const struct address_folder *folder, uint64_t key, int fds[ADDRESS_SOCKETS]);
void address_close(const struct address_folder *folder, uint64_t key,
                   const int fds[ADDRESS_SOCKETS]);

/* Whether someone in this network namespace listens for the key. Connects to nobody. */
bool address_is_local(uint64_t key);

struct address_search {
    uid_t owner; /* whose listeners count, beside root's and this user's */
    bool far;    /* look into the /run of other processes too */
    /* Is given each connection, and must close or keep it. -ENOENT goes on to the next. */
    int (*visit)(void *context, int fd);
    void *context;
};

/* Returns what the last visit did, or -ENOENT. */
int address_connect(uint64_t key, const struct address_search *search);

#endif
