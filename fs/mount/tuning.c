#include "fs/mount/tuning.h"

#include <fcntl.h>
#include <inttypes.h>
#include <malloc.h>
#include <stdbool.h>
#include <stdio.h>
#include <sys/stat.h>
#include <sys/statfs.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include "fs/base/bytes.h"
#include "fs/os/bulk.h"

enum {
    FUSE_MAGIC = 0x65735546,
    READ_AHEAD_KIB = 4096,
    DIRTY_BYTES = 128 << 20,
    DIRTY_PERCENT_MAX = 20
};

void tuning_for_process(void)
{
    /* Large buffers that do not fit in the bulk region must not cost an mmap each. */
    mallopt(M_MMAP_THRESHOLD, 16 << 20);
    mallopt(M_TRIM_THRESHOLD, 32 << 20);
    mallopt(M_ARENA_MAX, 2);
    bulk_reserve();
}

static void set_for_device(dev_t device, const char *name, uint64_t value)
{
    char path[80];
    snprintf(path, sizeof path, "/sys/class/bdi/%u:%u/%s", major(device), minor(device), name);
    FILE *setting = fopen(path, "we");
    if (setting) {
        fprintf(setting, "%" PRIu64 "\n", value);
        fclose(setting);
    }
}

/*
 * The mount's share of the kernel's limit on dirty pages, which is normally a fifth of the memory.
 * FUSE's default of 1% is too little: a throttled writer sleeps for whole ticks, and the server
 * runs out of pages meanwhile. The share still stays small, because the server needs the rest to
 * write to its disks.
 */
static uint64_t dirty_percent(void)
{
    const uint64_t memory = (uint64_t)sysconf(_SC_PHYS_PAGES) * (uint64_t)sysconf(_SC_PAGESIZE);
    return min_u64(div_up(DIRTY_BYTES, memory / 5 / 100 + 1), DIRTY_PERCENT_MAX);
}

void tuning_for_mount(const char *directory)
{
    /*
     * fstat waits until the kernel has processed the INIT reply, which would undo these settings.
     */
    struct stat status;
    struct statfs kind;
    const int root = open(directory, O_PATH | O_CLOEXEC);
    const bool is_fuse =
        root >= 0 && !fstat(root, &status) && !fstatfs(root, &kind) && kind.f_type == FUSE_MAGIC;
    if (root >= 0)
        close(root);
    if (!is_fuse)
        return;
    set_for_device(status.st_dev, "read_ahead_kb", READ_AHEAD_KIB);
    set_for_device(status.st_dev, "max_ratio", dirty_percent());
}
