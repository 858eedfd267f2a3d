/*
 * The socket addresses on which the process that has a pool open listens.
 *
 * An address is made from a key, and there is a key for each thing that can name the pool. The
 * paths of its config, mount point and disks each have one, so that a command need not touch a disk
 * that may hang. So do the device and inode of the mount and of each disk, which are the same
 * through any bind mount. A key only finds candidates, which lookup.h then verifies.
 *
 * Each key has two sockets: an abstract one, and one in a folder under /run, which other network
 * namespaces can reach too. Each address has a random part, so that nobody can bind it first.
 * Nothing is written to the disks.
 */
#ifndef XORFS_CONTROL_ADDRESS_H
#define XORFS_CONTROL_ADDRESS_H

#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

enum {
    ADDRESS_MOUNT_INODE = 0 /* with a mount's device, names the mount itself */
};

/* These two return a key. */
uint64_t address_of_path(const char *path);
uint64_t address_of_inode(uint64_t device, uint64_t inode);

/* The folder under /run that holds one process's sockets. Its lock shows that the process lives. */
struct address_folder {
    int lock; /* the locked folder, or -1 if none could be made */
    char path[64];
};

/* Also removes the folders that killed processes left behind. */
void address_folder_make(struct address_folder *folder);
void address_folder_remove(struct address_folder *folder);

enum {
    ADDRESS_SOCKETS = 2
};

/* Opens the key's sockets. One that cannot be opened is -1. */
void address_listen(const struct address_folder *folder, uint64_t key, int fds[ADDRESS_SOCKETS]);
void address_close(const struct address_folder *folder, uint64_t key,
                   const int fds[ADDRESS_SOCKETS]);

/* Whether someone in this network namespace listens for the key. Connects to nobody. */
bool address_is_local(uint64_t key);

struct address_search {
    uid_t owner; /* whose sockets are trusted, besides root's and this user's */
    bool far;    /* also search other processes' /run, through /proc/PID/root */
    /* Gets each connection, and must close or keep it. Returns -ENOENT to go on to the next. */
    int (*visit)(void *context, int fd);
    void *context;
};

/*
 * Connects to each trusted socket of the key in turn. Returns the last visit's result, or -ENOENT.
 */
int address_connect(uint64_t key, const struct address_search *search);

#endif
