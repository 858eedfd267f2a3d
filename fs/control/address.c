#include "fs/control/address.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <glob.h>
#include <inttypes.h>
#include <stddef.h>
#include <stdio.h>
#include <string.h>
#include <sys/file.h>
#include <sys/random.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <time.h>
#include <unistd.h>

#include "fs/base/hash.h"
#include "fs/control/wire.h"

#define HEX "%016" PRIx64
#define ABSTRACT "@xorfs/" HEX "/"

enum {
    NAME_SIZE = 108
};

uint64_t address_of_path(const char *path)
{
    return hash64(path, strlen(path), 0) | 1;
}

uint64_t address_of_inode(uint64_t device, uint64_t inode)
{
    const uint64_t both[] = {device, inode};
    return hash64(both, sizeof both, 0) & ~UINT64_C(1);
}

/* A name that starts with @ is abstract. */
static socklen_t socket_address(const char *name, struct sockaddr_un *address)
{
    *address = (struct sockaddr_un){.sun_family = AF_UNIX};
    const size_t length = strnlen(name, sizeof address->sun_path - 1);
    memcpy(address->sun_path, name, length);
    if (name[0] == '@')
        address->sun_path[0] = '\0';
    return (socklen_t)(offsetof(struct sockaddr_un, sun_path) + length);
}

/* ---- Listening ---- */

static void runtime_folder(uid_t user, char path[32])
{
    if (user)
        snprintf(path, 32, "/run/user/%u/xorfs", user);
    else
        snprintf(path, 32, "/run/xorfs");
}

static void remove_sockets(int folder)
{
    const int fd = openat(folder, ".", O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    DIR *names = fd < 0 ? NULL : fdopendir(fd);
    for (const struct dirent *entry; names && (entry = readdir(names));) {
        if (entry->d_type == DT_SOCK)
            unlinkat(folder, entry->d_name, 0);
    }
    if (names)
        closedir(names);
    else if (fd >= 0)
        close(fd);
}

/* Removes the folders that nobody has locked. Spares new ones, which may not be locked yet. */
static void remove_abandoned(const char *top)
{
    enum {
        YOUNG_S = 10
    };
    DIR *names = opendir(top);
    if (!names)
        return;
    for (const struct dirent *entry; (entry = readdir(names));) {
        const int fd = entry->d_name[0] == '.'
                           ? -1
                           : openat(dirfd(names), entry->d_name,
                                    O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
        struct stat status;
        if (fd < 0)
            continue;
        if (!fstat(fd, &status) && status.st_mtime + YOUNG_S < time(NULL) &&
            !flock(fd, LOCK_EX | LOCK_NB)) {
            remove_sockets(fd);
            unlinkat(dirfd(names), entry->d_name, AT_REMOVEDIR);
        }
        close(fd);
    }
    closedir(names);
}

static bool make_public_folder(const char *path)
{
    return !mkdir(path, 0700) && !chmod(path, 0755);
}

void address_folder_make(struct address_folder *folder)
{
    char top[32];
    uint64_t salt = 0;
    folder->lock = -1;
    runtime_folder(geteuid(), top);
    if (!make_public_folder(top))
        remove_abandoned(top);
    if (getentropy(&salt, sizeof salt))
        return;
    snprintf(folder->path, sizeof folder->path, "%s/" HEX, top, salt);
    if (mkdir(folder->path, 0700))
        return;
    folder->lock = open(folder->path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (folder->lock >= 0 && !flock(folder->lock, LOCK_EX | LOCK_NB))
        fchmod(folder->lock, 0755);
}

void address_folder_remove(struct address_folder *folder)
{
    if (folder->lock < 0)
        return;
    rmdir(folder->path);
    close(folder->lock);
    folder->lock = -1;
}

static int listen_on(const char *name)
{
    struct sockaddr_un address;
    const socklen_t size = socket_address(name, &address);
    const int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
    if (fd < 0 || (!bind(fd, (const struct sockaddr *)&address, size) && !listen(fd, 64)))
        return fd;
    close(fd);
    return -1;
}

void address_listen(const struct address_folder *folder, uint64_t key, int fds[ADDRESS_SOCKETS])
{
    char name[NAME_SIZE];
    uint64_t salt = 0;
    fds[0] = fds[1] = -1;
    if (!getentropy(&salt, sizeof salt)) {
        snprintf(name, sizeof name, ABSTRACT HEX, key, salt);
        fds[0] = listen_on(name);
    }
    if (folder->lock < 0)
        return;
    snprintf(name, sizeof name, "%s/" HEX, folder->path, key);
    fds[1] = listen_on(name);
    /* As with an abstract socket, anyone may connect. The server then checks the peer's user. */
    chmod(name, 0666);
}

void address_close(const struct address_folder *folder, uint64_t key,
                   const int fds[ADDRESS_SOCKETS])
{
    char name[NAME_SIZE];
    snprintf(name, sizeof name, HEX, key);
    if (folder->lock >= 0)
        unlinkat(folder->lock, name, 0);
    for (size_t i = 0; i < ADDRESS_SOCKETS; i++) {
        if (fds[i] >= 0)
            close(fds[i]);
    }
}

/* ---- Connecting ---- */

static int try_connect(const char *name, const struct address_search *search)
{
    struct sockaddr_un address;
    const socklen_t size = socket_address(name, &address);
    const int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
    if (fd < 0)
        return -ENOENT;
    /* Bounds the wait for a listener that never accepts. */
    const struct timeval wait_limit = {.tv_sec = 2};
    setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &wait_limit, sizeof wait_limit);
    if (!connect(fd, (const struct sockaddr *)&address, size) &&
        wire_peer_allowed(fd, search->owner))
        return search->visit(search->context, fd);
    close(fd);
    return -ENOENT;
}

/* Tries the key's abstract sockets. If `search` is NULL, only returns 0 if there is one. */
static int try_abstract(uint64_t key, const struct address_search *search)
{
    FILE *sockets = fopen("/proc/net/unix", "re");
    if (!sockets)
        return -ENOENT;
    char prefix[64], line[512];
    snprintf(prefix, sizeof prefix, " " ABSTRACT, key);
    int result = -ENOENT;
    while (result == -ENOENT && fgets(line, sizeof line, sockets)) {
        line[strcspn(line, "\n")] = '\0';
        const char *name = strstr(line, prefix);
        if (name)
            result = search ? try_connect(name + 1, search) : 0;
    }
    fclose(sockets);
    return result;
}

bool address_is_local(uint64_t key)
{
    return try_abstract(key, NULL) == 0;
}

static int try_folders(uid_t user, uint64_t key, const struct address_search *search)
{
    char top[32], pattern[NAME_SIZE];
    glob_t found = {0};
    runtime_folder(user, top);
    snprintf(pattern, sizeof pattern, "%s%s/*/" HEX, search->far ? "/proc/[0-9]*/root" : "", top,
             key);
    int result = -ENOENT;
    if (!glob(pattern, GLOB_NOSORT, NULL, &found)) {
        for (size_t i = 0; i < found.gl_pathc && result == -ENOENT; i++)
            result = try_connect(found.gl_pathv[i], search);
    }
    globfree(&found);
    return result;
}

int address_connect(uint64_t key, const struct address_search *search)
{
    const uid_t self = geteuid();
    int result = try_abstract(key, search);
    if (result == -ENOENT)
        result = try_folders(0, key, search);
    if (result == -ENOENT && self)
        result = try_folders(self, key, search);
    if (result == -ENOENT && search->owner && search->owner != self)
        result = try_folders(search->owner, key, search);
    return result;
}
