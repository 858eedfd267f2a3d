/*
 * Usage: file_handle save PATH >HANDLE
 *        file_handle open MOUNT <HANDLE
 * Does what an NFS server does. `open` prints the inode number, and a directory's path.
 */
#include <err.h>
#include <fcntl.h>
#include <limits.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    HANDLE_SIZE = sizeof(struct file_handle) + MAX_HANDLE_SZ
};

static void save_handle(struct file_handle *handle, const char *path)
{
    int mount;
    handle->handle_bytes = MAX_HANDLE_SZ;
    if (name_to_handle_at(AT_FDCWD, path, handle, &mount, 0) ||
        fwrite(handle, HANDLE_SIZE, 1, stdout) != 1)
        err(1, "%s", path);
}

static void open_handle(struct file_handle *handle, const char *mount)
{
    if (fread(handle, HANDLE_SIZE, 1, stdin) != 1)
        errx(1, "no handle was given");
    const int file = open_by_handle_at(open(mount, O_RDONLY), handle, O_RDONLY);
    struct stat status;
    char path[PATH_MAX] = "";
    if (file < 0 || fstat(file, &status) ||
        (S_ISDIR(status.st_mode) && (fchdir(file) || !getcwd(path, sizeof path))))
        err(1, "opening the handle");
    printf("%ju%s\n", (uintmax_t)status.st_ino, path);
}

int main(int argc, char **argv)
{
    struct file_handle *handle = calloc(1, HANDLE_SIZE);
    if (handle && argc == 3 && strcmp(argv[1], "save") == 0)
        save_handle(handle, argv[2]);
    else if (handle && argc == 3 && strcmp(argv[1], "open") == 0)
        open_handle(handle, argv[2]);
    else
        errx(2, "usage: file_handle save PATH | open MOUNT");
    free(handle);
    return 0;
}
