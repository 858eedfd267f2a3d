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
char reference_last_status[REFERENCE_STATUS_SIZE];

unsigned rng_roll(struct rng *rng, unsigned sides)
{
    return (unsigned)(noise_at(rng->seed, rng->rolls++) % sides);
}

unsigned reference_user(struct rng *rng)
{
    const unsigned user = rng_roll(rng, REFERENCE_USERS);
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
static struct path pick_path(struct rng *rng, bool directory)
{
    struct path path = {""};
    char *at = path.text;
    for (unsigned depth = rng_roll(rng, 3); depth; depth--)
        at += sprintf(at, "d%u/", rng_roll(rng, 2));
    const bool as_directory = directory != (rng_roll(rng, 40) == 0);
    sprintf(at, "%c%u", as_directory ? 'd' : 'f', rng_roll(rng, as_directory ? 3 : 4));
    return path;
}

static struct path pick_any(struct rng *rng)
{
    return pick_path(rng, rng_roll(rng, 4) == 0);
}

static int pick_file(struct rng *rng, const struct reference_files *files)
{
    return files->open[rng_roll(rng, REFERENCE_FILES)];
}

/* Half of them are whole pages. */
static unsigned pick_bytes(struct rng *rng, unsigned most)
{
    const unsigned bytes = rng_roll(rng, most);
    return rng_roll(rng, 2) ? bytes : bytes / 4096 * 4096;
}

static mode_t pick_mode(struct rng *rng)
{
    const mode_t mode = rng_roll(rng, 010000);
    return rng_roll(rng, 2) ? mode : mode | 0777;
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
    snprintf(reference_last_status, sizeof reference_last_status,
             "mode %o, owner %u:%u, %ld links, %ld bytes, time %ld.%09ld", status->st_mode,
             status->st_uid, status->st_gid, directory ? 0 : (long)status->st_nlink,
             directory ? 0 : (long)status->st_size, set ? (long)status->st_mtim.tv_sec : 0,
             set ? status->st_mtim.tv_nsec : 0);
    return mix(0, reference_last_status, strlen(reference_last_status));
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

int64_t reference_describe(const char *path)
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

static int64_t describe(struct rng *rng, struct reference_files *files)
{
    (void)files;
    return reference_describe(pick_any(rng).text);
}

static int64_t make_directory(struct rng *rng, struct reference_files *files)
{
    (void)files;
    const struct path path = pick_path(rng, true);
    return outcome(mkdir(path.text, pick_mode(rng)));
}

static int64_t make_special(struct rng *rng, struct reference_files *files)
{
    (void)files;
    const struct path path = pick_path(rng, false), target = pick_any(rng);
    const unsigned kind = rng_roll(rng, 3);
    return outcome(kind ? mknod(path.text, (kind == 1 ? S_IFIFO : S_IFSOCK) | pick_mode(rng), 0)
                        : symlink(target.text, path.text));
}

static int64_t make_link(struct rng *rng, struct reference_files *files)
{
    (void)files;
    const struct path from = pick_any(rng), to = pick_path(rng, false);
    return outcome(link(from.text, to.text));
}

static int64_t remove_name(struct rng *rng, struct reference_files *files)
{
    (void)files;
    const struct path path = pick_any(rng);
    return outcome(unlinkat(AT_FDCWD, path.text, rng_roll(rng, 4) ? 0 : AT_REMOVEDIR));
}

static int64_t move_name(struct rng *rng, struct reference_files *files)
{
    static const unsigned flags[] = {0, 0, RENAME_NOREPLACE, RENAME_EXCHANGE};
    (void)files;
    const bool directory = rng_roll(rng, 3) == 0;
    const struct path from = pick_path(rng, directory), to = pick_path(rng, directory);
    return outcome(
        renameat2(AT_FDCWD, from.text, AT_FDCWD, to.text, flags[rng_roll(rng, COUNT(flags))]));
}

/* ---- Operations on attributes ---- */

static int64_t change_mode(struct rng *rng, struct reference_files *files)
{
    (void)files;
    const struct path path = pick_any(rng);
    return outcome(chmod(path.text, pick_mode(rng)));
}

static int64_t change_owner(struct rng *rng, struct reference_files *files)
{
    (void)files;
    const struct path path = pick_any(rng);
    const uid_t user = rng_roll(rng, 2) ? reference_user(rng) : (uid_t)-1;
    const gid_t group = rng_roll(rng, 2) ? reference_user(rng) : (gid_t)-1;
    return outcome(lchown(path.text, user, group));
}

static int64_t change_time(struct rng *rng, struct reference_files *files)
{
    const struct timespec time = {rng_roll(rng, LONG_AGO), rng_roll(rng, 1000000000)};
    const struct timespec times[] = {time, time};
    return outcome(rng_roll(rng, 2)
                       ? futimens(pick_file(rng, files), times)
                       : utimensat(AT_FDCWD, pick_any(rng).text, times, AT_SYMLINK_NOFOLLOW));
}

/* Leaves in the buffer an ACL with or without a named user, a named group and a mask. */
static size_t pick_acl(struct rng *rng)
{
    enum {
        USER = 0x02,
        GROUP = 0x08,
        MASK = 0x10,
        ALL = 0x3f
    };
    static const unsigned left_out[] = {0, USER, GROUP, USER | GROUP, USER | GROUP | MASK};
    const unsigned tags = ALL & ~left_out[rng_roll(rng, COUNT(left_out))];
    size_t size = 4;
    le_put(buffer, 4, 2);
    for (unsigned tag = 1; tag < ALL; tag *= 2) {
        if (!(tags & tag))
            continue;
        le_put(buffer + size, 4, tag | (rng_roll(rng, 2) ? 7 : rng_roll(rng, 8)) << 16);
        le_put(buffer + size + 4, 4, tag & (USER | GROUP) ? reference_user(rng) : UINT32_MAX);
        size += 8;
    }
    return size;
}

static int64_t set_acl(struct rng *rng, struct reference_files *files)
{
    (void)files;
    const unsigned inherited = rng_roll(rng, 2);
    const struct path path = inherited ? pick_path(rng, true) : pick_any(rng);
    return outcome(setxattr(path.text, attribute_names[inherited], buffer, pick_acl(rng), 0));
}

static int64_t set_attribute(struct rng *rng, struct reference_files *files)
{
    static const int flags[] = {0, XATTR_CREATE, XATTR_REPLACE};
    (void)files;
    const struct path path = pick_any(rng);
    const char *name = attribute_names[2 + rng_roll(rng, COUNT(attribute_names) - 2)];
    const size_t size = pick_bytes(rng, 300);
    noise_fill(buffer, size, rng->rolls, 0);
    return outcome(lsetxattr(path.text, name, buffer, size, flags[rng_roll(rng, COUNT(flags))]));
}

static int64_t remove_attribute(struct rng *rng, struct reference_files *files)
{
    (void)files;
    const struct path path = pick_any(rng);
    const unsigned chosen = rng_roll(rng, COUNT(attribute_names));
    /* Unlike ext4, tmpfs may drop the setgid bit with the access ACL. */
    if (chosen == 0)
        regain_root();
    return outcome(removexattr(path.text, attribute_names[chosen]));
}

/* ---- Operations on open files ---- */

static int64_t open_file(struct rng *rng, struct reference_files *files)
{
    static const int flags[] = {0, O_CREAT, O_CREAT, O_CREAT | O_EXCL, O_CREAT | O_TRUNC, O_APPEND};
    const struct path path = pick_path(rng, false);
    int *slot = &files->open[rng_roll(rng, REFERENCE_FILES)];
    const int chosen = flags[rng_roll(rng, COUNT(flags))];
    const int file = open(path.text, O_RDWR | O_NONBLOCK | chosen, pick_mode(rng));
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

static struct range pick_range(struct rng *rng, const struct reference_files *files)
{
    struct range range = {.file = pick_file(rng, files)};
    range.offset = pick_bytes(rng, FILE_MOST);
    range.size = max_u64(1, pick_bytes(rng, CHANGE_MOST));
    return range;
}

static int64_t stat_file(struct rng *rng, struct reference_files *files)
{
    struct stat status;
    return fstat(pick_file(rng, files), &status) ? -errno : describe_status(&status);
}

static int64_t read_file(struct rng *rng, struct reference_files *files)
{
    const struct range range = pick_range(rng, files);
    return mix_buffer(0, pread(range.file, buffer, range.size, range.offset));
}

static int64_t write_file(struct rng *rng, struct reference_files *files)
{
    const struct range range = pick_range(rng, files);
    noise_fill(buffer, range.size, rng->rolls, 0);
    return outcome(pwrite(range.file, buffer, range.size, range.offset));
}

/* Linux's own filesystems differ on whether some calls change the time. So the test sets it. */
static int64_t and_touch(int file, int64_t result)
{
    regain_root();
    futimens(file, NULL);
    return result;
}

static int64_t write_mapped(struct rng *rng, struct reference_files *files)
{
    const struct range range = pick_range(rng, files);
    const off_t size = lseek(range.file, 0, SEEK_END);
    uint8_t *map = mmap(NULL, (size_t)size, PROT_READ | PROT_WRITE, MAP_SHARED, range.file, 0);
    if (map == MAP_FAILED)
        return -errno;
    const off_t at = range.offset % size;
    noise_fill(map + at, min_u64(range.size, (uint64_t)(size - at)), rng->rolls, 0);
    return and_touch(range.file, outcome(munmap(map, (size_t)size)));
}

static int64_t resize_file(struct rng *rng, struct reference_files *files)
{
    const struct range range = pick_range(rng, files);
    return outcome(ftruncate(range.file, range.offset));
}

static int64_t allocate_range(struct rng *rng, struct reference_files *files)
{
    static const int modes[] = {0, FALLOC_FL_KEEP_SIZE, FALLOC_FL_KEEP_SIZE | FALLOC_FL_PUNCH_HOLE};
    const struct range range = pick_range(rng, files);
    const int mode = modes[rng_roll(rng, COUNT(modes))];
    const int64_t result = outcome(fallocate(range.file, mode, range.offset, (off_t)range.size));
    /* Not all of them drop privileges here either, but a write does. */
    if (!result && pwrite(range.file, "x", 1, 0) != 1)
        return -errno;
    return and_touch(range.file, result);
}

static int64_t copy_range(struct rng *rng, struct reference_files *files)
{
    struct range from = pick_range(rng, files), to = pick_range(rng, files);
    size_t done = 0;
    for (ssize_t step = 1; step && done < from.size; done += (size_t)step) {
        step = copy_file_range(from.file, &from.offset, to.file, &to.offset, from.size - done, 0);
        if (step < 0)
            return -errno;
    }
    return (int64_t)done;
}

/* Where the holes are may differ, but not the bytes that are left when they are skipped. */
static int64_t read_sparsely(struct rng *rng, struct reference_files *files)
{
    const int file = pick_file(rng, files);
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
static int64_t evict_file(struct rng *rng, struct reference_files *files)
{
    const int file = pick_file(rng, files);
    const unsigned wait = SYNC_FILE_RANGE_WRITE | SYNC_FILE_RANGE_WAIT_AFTER;
    if (rng_roll(rng, 20) ? sync_file_range(file, 0, 0, wait) : fsync(file))
        return -errno;
    return -posix_fadvise(file, 0, 0, POSIX_FADV_DONTNEED);
}

const struct reference_operation reference_operations[] = {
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

const size_t reference_operation_count = COUNT(reference_operations);
