#include "fs/disk/posted.h"

#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

#include "fs/disk/internal.h"

/* Far from any lock that another program would take. */
#define FIRST_OFFSET (INT64_C(1) << 62)

int posted_make(const char *directory, uint64_t number)
{
    const struct flock lock = {
        .l_type = F_RDLCK, .l_start = FIRST_OFFSET + (off_t)number, .l_len = 1};
    const int fd = open(directory, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (fd >= 0 && !fcntl(fd, F_SETLK, &lock))
        return fd;
    const int error = -errno;
    if (fd >= 0)
        close(fd);
    return error;
}

struct posted posted_find(struct disk *disk)
{
    struct disk_handle *handle = disk_io(disk) == &io_posix ? disk_get_handle(disk) : NULL;
    struct flock lock = {.l_type = F_WRLCK, .l_start = FIRST_OFFSET};
    const bool found = handle && handle->local &&
                       !fcntl(handle->folders[FOLDER_ROOT], F_GETLK, &lock) &&
                       lock.l_type == F_RDLCK && lock.l_start >= FIRST_OFFSET && lock.l_pid > 0;
    handle_release(handle);
    return found ? (struct posted){lock.l_pid, (uint64_t)(lock.l_start - FIRST_OFFSET)}
                 : (struct posted){0};
}
