#include "tests/support/reference.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/xattr.h>
#include <unistd.h>
#include <xxhash.h>

#include "fs/base/bytes.h"
#include "tests/support/noise.h"

enum {
    FILE_MOST = 256 << 10,
    CHANGE_MOST = 40 << 10,
    /* Times before this were set by a call, and must match. Later ones come from the clock. */
    LONG_AGO = 1000000000
};

static const char *const attribute_names[] = {"system.posix_acl_access", "system.posix_acl_default",
                                              "user.a", "user.b", "trusted.c"};

static uint8_t buffer[2 * FILE_MOST];
char twin_last_status[TWIN_STATUS_SIZE];

unsigned dice_roll(struct dice *dice, unsigned sides)
{
    return (unsigned)(noise_at(dice->seed, dice->rolls++) % sides);
}

unsigned twin_user(struct dice *dice)
{
    const unsigned user = dice_roll(dice, TWIN_USERS);
    return user ? 60000 + user : 0;
}

static void regain_root(void)
{
    if (seteuid(getuid()))
        abort();
}

/* ---- Choices ---- */

struct path {
    char text[16];
};

/* Names in d are mostly directories and those in f mostly not, so that most calls succeed. */
static struct path pick_path(struct dice *dice, bool directory)
{
    struct path path = {""};
    char *at = path.text;
    for (unsigned depth = dice_roll(dice, 3); depth; depth--)
        at += sprintf(at, "d%u/", dice_roll(dice, 2));
    const bool as_directory = directory != (dice_roll(dice, 40) == 0);
    sprintf(at, "%c%u", as_directory ? 'd' : 'f', dice_roll(dice, as_directory ? 3 : 4));
    return path;
}

static struct path pick_any(struct dice *dice)
{
    return pick_path(dice, dice_roll(dice, 4) == 0);
}

static int pick_file(struct dice *dice, const struct twin_files *files)
{
    return files->open[dice_roll(dice, TWIN_FILES)];
}

/* Half of them are whole pages. */
static unsigned pick_bytes(struct dice *dice, unsigned most)
{
    const unsigned bytes = dice_roll(dice, most);
    return dice_roll(dice, 2) ? bytes : bytes / 4096 * 4096;
}

static mode_t pick_mode(struct dice *dice)
{
    const mode_t mode = dice_roll(dice, 010000);
    return dice_roll(dice, 2) ? mode : mode | 0777;
}

/* ---- Observations ---- */

static int64_t outcome(ssize_t result)
{
    return result < 0 ? -errno : result;
}

static int64_t mix(int64_t digest, const void *bytes, size_t size)
{
    return (int64_t)(XXH3_64bits_withSeed(bytes, size, (uint64_t)digest) >> 1);
}

/* Mixes in what a call has just left in the buffer, or its error. */
static int64_t mix_buffer(int64_t digest, ssize_t size)
{
    return size < 0 ? mix(digest, &errno, sizeof errno) : mix(digest, buffer, (size_t)size);
}

static int64_t describe_status(const struct stat *status)
{
    const bool directory = S_ISDIR(status->st_mode), set = status->st_mtime < LONG_AGO;
    snprintf(twin_last_status, sizeof twin_last_status,
             "mode %o, owner %u:%u, %ld links, %ld bytes, time %ld.%09ld", status->st_mode,
             status->st_uid, status->st_gid, directory ? 0 : (long)status->st_nlink,
             directory ? 0 : (long)status->st_size, set ? (long)status->st_mtim.tv_sec : 0,
             set ? status->st_mtim.tv_nsec : 0);
    return mix(0, twin_last_status, strlen(twin_last_status));
}

/* Each filesystem has its own order of names, so their digests are added up. */
static int64_t describe_directory(const char *path)
{
    DIR *directory = opendir(path);
    if (!directory)
        return -errno;
    uint64_t sum = 0;
    for (const struct dirent *entry; (entry = readdir(directory));)
        sum += (uint64_t)mix(entry->d_type, entry->d_name, strlen(entry->d_name));
    closedir(directory);
    return (int64_t)(sum >> 1);
}

static int64_t describe_contents(const char *path, mode_t mode)
{
    if (S_ISDIR(mode))
        return describe_directory(path);
    if (!S_ISREG(mode))
        return mix_buffer(0, readlink(path, (char *)buffer, sizeof buffer));
    const int file = open(path, O_RDONLY);
    if (file < 0)
        return -errno;
    const int64_t digest = mix_buffer(0, read(file, buffer, sizeof buffer));
    close(file);
    return digest;
}

int64_t twin_describe(const char *path)
{
    struct stat status;
    if (lstat(path, &status))
        return -errno;
    const int64_t parts[] = {describe_status(&status), describe_contents(path, status.st_mode),
                             outcome(llistxattr(path, (char *)buffer, XATTR_LIST_MAX))};
    int64_t digest = mix(0, parts, sizeof parts);
    for (size_t i = 0; i < COUNT(attribute_names); i++)
        digest = mix_buffer(digest, lgetxattr(path, attribute_names[i], buffer, 4096));
    return digest;
}

/* ---- Operations on names ---- */

static int64_t describe(struct dice *dice, struct twin_files *files)
{
    (void)files;
    return twin_describe(pick_any(dice).text);
}

static int64_t make_directory(struct dice *dice, struct twin_files *files)
{
    (void)files;
    const struct path path = pick_path(dice, true);
    return outcome(mkdir(path.text, pick_mode(dice)));
}

static int64_t make_special(struct dice *dice, struct twin_files *files)
{
    (void)files;
    const struct path path = pick_path(dice, false), target = pick_any(dice);
    const unsigned kind = dice_roll(dice, 3);
    return outcome(kind ? mknod(path.text, (kind == 1 ? S_IFIFO : S_IFSOCK) | pick_mode(dice), 0)
                        : symlink(target.text, path.text));
}

static int64_t make_link(struct dice *dice, struct twin_files *files)
{
    (void)files;
    const struct path from = pick_any(dice), to = pick_path(dice, false);
    return outcome(link(from.text, to.text));
}

static int64_t remove_name(struct dice *dice, struct twin_files *files)
{
    (void)files;
    const struct path path = pick_any(dice);
    return outcome(unlinkat(AT_FDCWD, path.text, dice_roll(dice, 4) ? 0 : AT_REMOVEDIR));
}

static int64_t move_name(struct dice *dice, struct twin_files *files)
{
    static const unsigned flags[] = {0, 0, RENAME_NOREPLACE, RENAME_EXCHANGE};
    (void)files;
    const bool directory = dice_roll(dice, 3) == 0;
    const struct path from = pick_path(dice, directory), to = pick_path(dice, directory);
    return outcome(
        renameat2(AT_FDCWD, from.text, AT_FDCWD, to.text, flags[dice_roll(dice, COUNT(flags))]));
}

/* ---- Operations on attributes ---- */

static int64_t change_mode(struct dice *dice, struct twin_files *files)
{
    (void)files;
    const struct path path = pick_any(dice);
    return outcome(chmod(path.text, pick_mode(dice)));
}

static int64_t change_owner(struct dice *dice, struct twin_files *files)
{
    (void)files;
    const struct path path = pick_any(dice);
    const uid_t user = dice_roll(dice, 2) ? twin_user(dice) : (uid_t)-1;
    const gid_t group = dice_roll(dice, 2) ? twin_user(dice) : (gid_t)-1;
    return outcome(lchown(path.text, user, group));
}

static int64_t change_time(struct dice *dice, struct twin_files *files)
{
    const struct timespec time = {dice_roll(dice, LONG_AGO), dice_roll(dice, 1000000000)};
    const struct timespec times[] = {time, time};
    return outcome(dice_roll(dice, 2)
                       ? futimens(pick_file(dice, files), times)
                       : utimensat(AT_FDCWD, pick_any(dice).text, times, AT_SYMLINK_NOFOLLOW));
}

/* Leaves in the buffer an ACL with or without a named user, a named group and a mask. */
static size_t pick_acl(struct dice *dice)
{
    enum {
        USER = 0x02,
        GROUP = 0x08,
        MASK = 0x10,
        ALL = 0x3f
    };
    static const unsigned left_out[] = {0, USER, GROUP, USER | GROUP, USER | GROUP | MASK};
    const unsigned tags = ALL & ~left_out[dice_roll(dice, COUNT(left_out))];
    size_t size = 4;
    le_put(buffer, 4, 2);
    for (unsigned tag = 1; tag < ALL; tag *= 2) {
        if (!(tags & tag))
            continue;
        le_put(buffer + size, 4, tag | (dice_roll(dice, 2) ? 7 : dice_roll(dice, 8)) << 16);
        le_put(buffer + size + 4, 4, tag & (USER | GROUP) ? twin_user(dice) : UINT32_MAX);
        size += 8;
    }
    return size;
}

static int64_t set_acl(struct dice *dice, struct twin_files *files)
{
    (void)files;
    const unsigned inherited = dice_roll(dice, 2);
    const struct path path = inherited ? pick_path(dice, true) : pick_any(dice);
    return outcome(setxattr(path.text, attribute_names[inherited], buffer, pick_acl(dice), 0));
}

static int64_t set_attribute(struct dice *dice, struct twin_files *files)
{
    static const int flags[] = {0, XATTR_CREATE, XATTR_REPLACE};
    (void)files;
    const struct path path = pick_any(dice);
    const char *name = attribute_names[2 + dice_roll(dice, COUNT(attribute_names) - 2)];
    const size_t size = pick_bytes(dice, 300);
    noise_fill(buffer, size, dice->rolls, 0);
    return outcome(lsetxattr(path.text, name, buffer, size, flags[dice_roll(dice, COUNT(flags))]));
}

static int64_t remove_attribute(struct dice *dice, struct twin_files *files)
{
    (void)files;
    const struct path path = pick_any(dice);
    const unsigned chosen = dice_roll(dice, COUNT(attribute_names));
    /* Unlike ext4, tmpfs may drop the setgid bit with the access ACL. */
    if (chosen == 0)
        regain_root();
    return outcome(removexattr(path.text, attribute_names[chosen]));
}

/* ---- Operations on open files ---- */

static int64_t open_file(struct dice *dice, struct twin_files *files)
{
    static const int flags[] = {0, O_CREAT, O_CREAT, O_CREAT | O_EXCL, O_CREAT | O_TRUNC, O_APPEND};
    const struct path path = pick_path(dice, false);
    int *slot = &files->open[dice_roll(dice, TWIN_FILES)];
    const int chosen = flags[dice_roll(dice, COUNT(flags))];
    const int file = open(path.text, O_RDWR | O_NONBLOCK | chosen, pick_mode(dice));
    struct stat status;
    if (file < 0 || fstat(file, &status))
        return -errno;
    close(S_ISREG(status.st_mode) ? *slot : file);
    *slot = S_ISREG(status.st_mode) ? file : *slot;
    return describe_status(&status);
}

struct range {
    int file;
    off_t offset;
    size_t size;
};

static struct range pick_range(struct dice *dice, const struct twin_files *files)
{
    struct range range = {.file = pick_file(dice, files)};
    range.offset = pick_bytes(dice, FILE_MOST);
    range.size = max_u64(1, pick_bytes(dice, CHANGE_MOST));
    return range;
}

static int64_t stat_file(struct dice *dice, struct twin_files *files)
{
    struct stat status;
    return fstat(pick_file(dice, files), &status) ? -errno : describe_status(&status);
}

static int64_t read_file(struct dice *dice, struct twin_files *files)
{
    const struct range range = pick_range(dice, files);
    return mix_buffer(0, pread(range.file, buffer, range.size, range.offset));
}

static int64_t write_file(struct dice *dice, struct twin_files *files)
{
    const struct range range = pick_range(dice, files);
    noise_fill(buffer, range.size, dice->rolls, 0);
    return outcome(pwrite(range.file, buffer, range.size, range.offset));
}

/* Linux's own filesystems differ on whether some calls change the time. This settles it. */
static int64_t and_touch(int file, int64_t result)
{
    regain_root();
    futimens(file, NULL);
    return result;
}

static int64_t write_mapped(struct dice *dice, struct twin_files *files)
{
    const struct range range = pick_range(dice, files);
    const off_t size = lseek(range.file, 0, SEEK_END);
    uint8_t *map = mmap(NULL, (size_t)size, PROT_READ | PROT_WRITE, MAP_SHARED, range.file, 0);
    if (map == MAP_FAILED)
        return -errno;
    const off_t at = range.offset % size;
    noise_fill(map + at, min_u64(range.size, (uint64_t)(size - at)), dice->rolls, 0);
    return and_touch(range.file, outcome(munmap(map, (size_t)size)));
}

static int64_t resize_file(struct dice *dice, struct twin_files *files)
{
    const struct range range = pick_range(dice, files);
    return outcome(ftruncate(range.file, range.offset));
}

static int64_t allocate_range(struct dice *dice, struct twin_files *files)
{
    static const int modes[] = {0, FALLOC_FL_KEEP_SIZE, FALLOC_FL_KEEP_SIZE | FALLOC_FL_PUNCH_HOLE};
    const struct range range = pick_range(dice, files);
    const int mode = modes[dice_roll(dice, COUNT(modes))];
    const int64_t result = outcome(fallocate(range.file, mode, range.offset, (off_t)range.size));
    /* Not all of them drop privileges here either, but a write does. */
    if (!result && pwrite(range.file, "x", 1, 0) != 1)
        return -errno;
    return and_touch(range.file, result);
}

static int64_t copy_range(struct dice *dice, struct twin_files *files)
{
    struct range from = pick_range(dice, files), to = pick_range(dice, files);
    size_t done = 0;
    for (ssize_t step = 1; step && done < from.size; done += (size_t)step) {
        step = copy_file_range(from.file, &from.offset, to.file, &to.offset, from.size - done, 0);
        if (step < 0)
            return -errno;
    }
    return (int64_t)done;
}

/* Where the holes are may differ, but not the bytes that are left when they are skipped. */
static int64_t read_sparsely(struct dice *dice, struct twin_files *files)
{
    const int file = pick_file(dice, files);
    const off_t size = (off_t)min_u64((uint64_t)lseek(file, 0, SEEK_END), sizeof buffer);
    memset(buffer, 0, (size_t)size);
    for (off_t data, hole = 0; (data = lseek(file, hole, SEEK_DATA)) >= 0 && data < size;) {
        hole = (off_t)min_u64((uint64_t)lseek(file, data, SEEK_HOLE), (uint64_t)size);
        if (hole <= data || pread(file, buffer + data, (size_t)(hole - data), data) != hole - data)
            return -EIO;
    }
    return mix_buffer(0, size);
}

/* Makes later reads reach the filesystem. */
static int64_t evict_file(struct dice *dice, struct twin_files *files)
{
    const int file = pick_file(dice, files);
    const unsigned wait = SYNC_FILE_RANGE_WRITE | SYNC_FILE_RANGE_WAIT_AFTER;
    if (dice_roll(dice, 20) ? sync_file_range(file, 0, 0, wait) : fsync(file))
        return -errno;
    return -posix_fadvise(file, 0, 0, POSIX_FADV_DONTNEED);
}

const struct twin_operation twin_operations[] = {
    {"describe", 12, describe},       {"mkdir", 4, make_directory},
    {"mknod", 1, make_special},       {"link", 2, make_link},
    {"remove", 6, remove_name},       {"rename", 5, move_name},
    {"chmod", 4, change_mode},        {"chown", 3, change_owner},
    {"utimens", 6, change_time},      {"setfacl", 3, set_acl},
    {"setxattr", 4, set_attribute},   {"removexattr", 3, remove_attribute},
    {"open", 6, open_file},           {"fstat", 8, stat_file},
    {"read", 6, read_file},           {"write", 8, write_file},
    {"mmap", 3, write_mapped},        {"truncate", 2, resize_file},
    {"fallocate", 3, allocate_range}, {"copy", 4, copy_range},
    {"seek", 3, read_sparsely},       {"evict", 3, evict_file},
};

const size_t twin_operation_count = COUNT(twin_operations);
