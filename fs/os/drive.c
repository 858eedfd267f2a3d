#include "fs/os/drive.h"

#include <ctype.h>
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <linux/btrfs.h>
#include <linux/msdos_fs.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/statfs.h>
#include <sys/statvfs.h>
#include <sys/sysmacros.h>

#include "fs/base/hash.h"

/* Spelled out, since older headers lack several. */
#define MAGIC_BCACHEFS 0xca451a4eU
#define MAGIC_BTRFS 0x9123683eU
#define MAGIC_EXFAT 0x2011bab0U
#define MAGIC_EXT 0xef53U
#define MAGIC_F2FS 0xf2f52010U
#define MAGIC_FAT 0x4d44U
#define MAGIC_FUSE 0x65735546U
#define MAGIC_JFS 0x3153464aU
#define MAGIC_NFS 0x6969U
#define MAGIC_NTFS 0x5346544eU
#define MAGIC_NTFS3 0x7366746eU
#define MAGIC_RAMFS 0x858458f6U
#define MAGIC_TMPFS 0x01021994U
#define MAGIC_XFS 0x58465342U
#define MAGIC_ZFS 0x2fc12fc1U

enum {
    UUID_SIZE = 16,
    BTRFS_SUBVOLUME_INODE = 256,
};

int drive_measure(int fd, struct io_space *space)
{
    struct statfs status;
    if (fstatfs(fd, &status))
        return -errno;
    const uint32_t type = (uint32_t)status.f_type;
    const uint64_t unit = (uint64_t)(status.f_frsize ? status.f_frsize : status.f_bsize);
    *space = (struct io_space){.total = status.f_blocks * unit,
                               .free = status.f_bavail * unit,
                               .in_memory = type == MAGIC_TMPFS,
                               .copies_on_write = type == MAGIC_BTRFS || type == MAGIC_ZFS ||
                                                  type == MAGIC_BCACHEFS};
    /* A filesystem that states no size is written until it refuses. */
    if (!status.f_blocks)
        space->total = space->free = UINT64_C(1) << 40;
    /* No free inode means full, but only on these: other filesystems may invent the count. */
    if (status.f_files && !status.f_ffree &&
        (type == MAGIC_EXT || type == MAGIC_F2FS || type == MAGIC_TMPFS || type == MAGIC_XFS))
        space->free = 0;
    return 0;
}

/* A line of /proc/self/mountinfo. The fields point into `line`, and are still escaped. */
struct mount_entry {
    char *line;
    const char *root, *type, *source, *options;
};

static long mount_id_of(int fd)
{
    static const char key[] = "mnt_id:";
    char text[128];
    snprintf(text, sizeof text, "/proc/self/fdinfo/%d", fd);
    FILE *info = fopen(text, "re");
    if (!info)
        return -1;
    long id = -1;
    while (id < 0 && fgets(text, sizeof text, info)) {
        if (strncmp(text, key, strlen(key)) == 0)
            id = strtol(text + strlen(key), NULL, 10);
    }
    fclose(info);
    return id;
}

static bool split_entry(struct mount_entry *entry)
{
    char *rest = entry->line;
    for (int field = 0; field < 4; field++)
        entry->root = strsep(&rest, " ");
    rest = rest ? strstr(rest, " - ") : NULL;
    if (!rest)
        return false;
    rest += strlen(" - ");
    entry->type = strsep(&rest, " ");
    entry->source = strsep(&rest, " ");
    entry->options = strsep(&rest, "\n");
    return entry->options;
}

/* The caller frees entry->line, whatever the result. */
static bool find_mount(int fd, struct mount_entry *entry)
{
    const long id = mount_id_of(fd);
    FILE *table = id < 0 ? NULL : fopen("/proc/self/mountinfo", "re");
    if (!table)
        return false;
    size_t capacity = 0;
    bool found = false;
    while (!found && getline(&entry->line, &capacity, table) > 0)
        found = strtol(entry->line, NULL, 10) == id;
    fclose(table);
    return found && split_entry(entry);
}

/* A btrfs subvolume is mounted by its path in the filesystem, which `subvol=` then repeats. */
static bool shows_folder(const struct mount_entry *entry)
{
    const char *subvolume = strstr(entry->options, ",subvol=");
    if (!subvolume)
        return strcmp(entry->root, "/") != 0;
    return strcmp(entry->root, subvolume + strlen(",subvol=")) != 0;
}

/* A UUID gives the same number whether the kernel or udev told it. */
static uint64_t from_uuid_text(const char *text)
{
    char digits[NAME_MAX];
    size_t count = 0;
    for (; *text && count < sizeof digits; text++) {
        if (*text != '-')
            digits[count++] = (char)tolower((unsigned char)*text);
    }
    return hash64(digits, count, 0);
}

static uint64_t from_uuid(const uint8_t uuid[UUID_SIZE])
{
    char text[2 * UUID_SIZE + 1];
    for (size_t i = 0; i < UUID_SIZE; i++)
        snprintf(text + 2 * i, 3, "%02x", uuid[i]);
    return strspn(text, "0") == strlen(text) ? 0 : from_uuid_text(text);
}

static uint64_t from_fsid(const struct statfs *status)
{
    uint64_t fsid;
    memcpy(&fsid, &status->f_fsid, sizeof fsid);
    return fsid;
}

static uint64_t from_btrfs(int fd, uint64_t *subvolume)
{
    struct btrfs_ioctl_fs_info_args info = {0};
    struct btrfs_ioctl_ino_lookup_args lookup = {.objectid = BTRFS_SUBVOLUME_INODE};
    if (ioctl(fd, BTRFS_IOC_INO_LOOKUP, &lookup) == 0)
        *subvolume = hash64(&lookup.treeid, sizeof lookup.treeid, 0);
    return ioctl(fd, BTRFS_IOC_FS_INFO, &info) ? 0 : from_uuid(info.fsid);
}

/* XFS_IOC_FSGEOMETRY_V1, whose header comes only with xfsprogs. */
static uint64_t from_xfs(int fd)
{
    struct geometry {
        uint32_t sizes[8];
        uint64_t counts[4];
        uint8_t uuid[UUID_SIZE];
        uint32_t rest[7];
    } geometry = {0};
    return ioctl(fd, _IOR('X', 100, struct geometry), &geometry) ? 0 : from_uuid(geometry.uuid);
}

static uint64_t from_fat(int fd)
{
    uint32_t serial = 0;
    char text[16];
    if (ioctl(fd, FAT_IOCTL_GET_VOLUME_ID, &serial))
        return 0;
    snprintf(text, sizeof text, "%08x", serial);
    return from_uuid_text(text);
}

/* FS_IOC_GETFSUUID, of Linux 6.9. */
static uint64_t from_kernel(int fd)
{
    struct answer {
        uint8_t size, uuid[UUID_SIZE];
    } answer = {0};
    const bool known = !ioctl(fd, _IOR(0x15, 0, struct answer), &answer);
    return known && answer.size == UUID_SIZE ? from_uuid(answer.uuid) : 0;
}

static uint64_t from_udev(dev_t device)
{
    DIR *links = opendir("/dev/disk/by-uuid");
    if (!links)
        return 0;
    uint64_t drive = 0;
    for (const struct dirent *link = readdir(links); link && !drive; link = readdir(links)) {
        struct stat target;
        if (fstatat(dirfd(links), link->d_name, &target, 0) == 0 && S_ISBLK(target.st_mode) &&
            target.st_rdev == device)
            drive = from_uuid_text(link->d_name);
    }
    closedir(links);
    return drive;
}

/* Names a filesystem by its mount source, such as server:/export, up to any character of `ends`. */
static uint64_t from_source(const struct mount_entry *entry, const char *ends)
{
    return hash64(entry->source, strcspn(entry->source, ends),
                  hash64(entry->type, strlen(entry->type), 0));
}

/* `entry` may be NULL. f_fsid is used only where it is known not to be the device number. */
static void name_drive(int fd, const struct statfs *status, dev_t device,
                       const struct mount_entry *entry, struct io_space *space)
{
    switch ((uint32_t)status->f_type) {
    case MAGIC_BTRFS:
        space->shared = space->drive = from_btrfs(fd, &space->salt);
        break;
    case MAGIC_ZFS:
        space->shared = space->drive = entry ? from_source(entry, "/@") : 0;
        space->salt = from_fsid(status);
        break;
    case MAGIC_XFS:
        space->drive = from_xfs(fd);
        break;
    case MAGIC_FAT:
        space->drive = from_fat(fd);
        break;
    case MAGIC_BCACHEFS:
    case MAGIC_EXT:
    case MAGIC_NTFS3:
    case MAGIC_TMPFS:
        space->drive = from_fsid(status);
        break;
    default:
        if (!major(device))
            space->drive = entry ? from_source(entry, "") : 0;
        else if (!(space->drive = from_kernel(fd)))
            space->drive = from_udev(device);
    }
}

static bool is_local(const struct statfs *status, dev_t device)
{
    static const uint32_t types[] = {
        MAGIC_BCACHEFS, MAGIC_BTRFS, MAGIC_EXFAT, MAGIC_EXT,   MAGIC_F2FS, MAGIC_FAT, MAGIC_JFS,
        MAGIC_NTFS,     MAGIC_NTFS3, MAGIC_RAMFS, MAGIC_TMPFS, MAGIC_XFS,  MAGIC_ZFS};
    for (size_t i = 0; i < sizeof types / sizeof *types; i++) {
        if ((uint32_t)status->f_type == types[i])
            return true;
    }
    /* Of the FUSE filesystems, only fuseblk has the number of a real device. */
    return (uint32_t)status->f_type == MAGIC_FUSE && major(device);
}

/* A directory that is deleted and made again often gets its old inode number. */
static uint64_t from_birth(int fd)
{
    struct statx status;
    if (statx(fd, "", AT_EMPTY_PATH, STATX_BTIME, &status) || !(status.stx_mask & STATX_BTIME))
        return 0;
    return hash64(&status.stx_btime.tv_sec, sizeof status.stx_btime.tv_sec,
                  status.stx_btime.tv_nsec);
}

void drive_identify(int fd, struct io_space *space)
{
    struct statfs status;
    struct stat file;
    if (fstatfs(fd, &status) || fstat(fd, &file))
        return;
    struct mount_entry entry = {0};
    const bool listed = find_mount(fd, &entry);
    name_drive(fd, &status, file.st_dev, listed ? &entry : NULL, space);
    space->local = is_local(&status, file.st_dev);
    if (space->local)
        space->salt ^= from_birth(fd);
    const uint32_t type = (uint32_t)status.f_type;
    space->keeps_cache = type == MAGIC_NFS || (space->local && type != MAGIC_FUSE &&
                                               type != MAGIC_TMPFS && type != MAGIC_RAMFS);
    space->read_only = status.f_flags & ST_RDONLY;
    space->bound = listed && shows_folder(&entry);
    free(entry.line);
}
