/*
 * Usage: simulate-upgrade FOLDER
 *
 * Cuts the power at each change that the first writable open of an older pool makes. The folder
 * holds its disks, d1 to d5, with two parity shards. It is only read.
 */
#include <dirent.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "fs/base/hash.h"
#include "fs/pool/pool.h"
#include "tests/sim/setup.h"

enum {
    DRIVES = 5,
    PARITY = 2,
    MOST_POINTS = 2000,
    MOST_ENTRIES = 32
};

static const char *folder;

/* ---- From real files to a drive ---- */

static void load(struct drive *drive, uint32_t parent, const char *name, int from, const char *path)
{
    struct stat status;
    const int fd = openat(from, path, O_RDONLY);
    assert_int_equal(fstat(fd, &status), 0);
    const uint32_t node = drive_make(drive, parent, name, S_ISDIR(status.st_mode));
    if (S_ISDIR(status.st_mode)) {
        DIR *names = fdopendir(fd);
        assert_non_null(names);
        for (const struct dirent *entry; (entry = readdir(names));) {
            if (entry->d_name[0] != '.')
                load(drive, node, entry->d_name, fd, entry->d_name);
        }
        closedir(names);
    } else {
        const size_t size = (size_t)status.st_size;
        uint8_t *bytes = own_resize(NULL, size);
        assert_int_equal(read(fd, bytes, size), size);
        assert_int_equal(drive_write(drive, node, bytes, size, 0), 0);
        own_free(bytes);
        close(fd);
    }
    drive_sync(drive, node);
    drive_sync(drive, parent);
}

static void load_pool(struct setup *setup)
{
    setup_create_drives(setup, DRIVES);
    for (unsigned i = 0; i < DRIVES; i++) {
        char path[PATH_MAX];
        snprintf(path, sizeof path, "%s/d%u", folder, i + 1);
        load(setup->machine->drives[i], DRIVE_ROOT, MACHINE_FOLDER, AT_FDCWD, path);
    }
}

/* ---- All that a user can see ---- */

struct listing {
    struct inode inodes[MOST_ENTRIES];
    size_t count;
    uint64_t digest;
};

static bool add_entry(void *context, const char *name, const struct inode *inode, uint64_t cookie)
{
    struct listing *listing = context;
    (void)cookie;
    assert_true(listing->count < MOST_ENTRIES);
    listing->digest = hash64(name, strlen(name), listing->digest);
    if (strcmp(name, ".") != 0 && strcmp(name, "..") != 0)
        listing->inodes[listing->count++] = *inode;
    return true;
}

static uint64_t digest_attributes(struct files *files, uint64_t number, uint64_t digest)
{
    static char names[XATTR_LIST_MAX];
    const int size = files_xattr_list(files, number, true, names);
    assert_true(size >= 0);
    for (const char *name = names; name < names + size; name += strlen(name) + 1) {
        uint8_t value[SECTOR];
        const int got = files_xattr_get(files, number, name, value, sizeof value);
        assert_true(got >= 0);
        digest = hash64(value, (size_t)got, hash64(name, strlen(name), digest));
    }
    return digest;
}

static uint64_t digest_tree(struct files *files, uint64_t number, uint64_t digest)
{
    struct inode inode;
    assert_int_equal(files_get(files, number, &inode), 0);
    const uint64_t fields[] = {number,
                               inode.mode,
                               inode.uid,
                               inode.gid,
                               inode.links,
                               inode.size,
                               (uint64_t)inode.mtime.tv_sec,
                               (uint64_t)inode.mtime.tv_nsec};
    digest = digest_attributes(files, number, hash64(fields, sizeof fields, digest));
    if (S_ISLNK(inode.mode)) {
        char target[PATH_MAX];
        assert_int_equal(files_readlink(files, number, target), 0);
        digest = hash64(target, strlen(target), digest);
    } else if (S_ISREG(inode.mode)) {
        uint8_t *bytes = own_resize(NULL, inode.size);
        assert_int_equal(files_read(files, number, bytes, inode.size, 0), inode.size);
        digest = hash64(bytes, inode.size, digest);
        own_free(bytes);
    } else if (S_ISDIR(inode.mode)) {
        struct listing listing = {.digest = digest};
        assert_int_equal(files_list(files, number, 0, false, add_entry, &listing), 0);
        digest = listing.digest;
        for (size_t i = 0; i < listing.count; i++)
            digest = digest_tree(files, listing.inodes[i].number, digest);
    }
    return digest;
}

static uint64_t digest_without(struct setup *setup, uint32_t away, unsigned *format)
{
    struct problem problem;
    if (setup_open(setup, away, &problem))
        fail_msg("without drives %#x: %s", away, problem.text);
    const uint64_t digest = digest_tree(setup->fixture.files, ROOT_INODE, 0);
    *format = catalog_format(pool_catalog(setup->fixture.pool));
    fixture_close(&setup->fixture);
    return digest;
}

/* ---- The cuts ---- */

struct points {
    const struct machine *machine;
    struct drive *drives[MOST_POINTS][DRIVES];
    size_t count;
};

static int note_point(void *context, const struct call *call)
{
    struct points *points = context;
    if (call->kind < CALL_CREATE)
        return 0;
    assert_true(points->count < MOST_POINTS);
    for (unsigned i = 0; i < DRIVES; i++)
        points->drives[points->count][i] = drive_copy(points->machine->drives[i]);
    points->count++;
    return 0;
}

static uint32_t pick_away(struct rng *rng)
{
    uint32_t away = 0;
    for (unsigned i = 0; i < PARITY; i++)
        away |= bit(rng_roll(rng, DRIVES + 1));
    return away & (bit(DRIVES) - 1);
}

/* The pool is whole after the cut, and again once the upgrade has been run to its end. */
static void try_point(struct setup *setup, struct drive *const *drives, uint64_t whole,
                      struct rng *rng)
{
    const size_t mark = sectors_mark();
    unsigned format;
    for (unsigned i = 0; i < DRIVES; i++) {
        drive_free(setup->machine->drives[i]);
        setup->machine->drives[i] = drives[i];
        drive_cut_power(drives[i], rng_roll(rng, FATES), rng);
    }
    assert_int_equal(digest_without(setup, pick_away(rng), &format), whole);
    assert_true(setup_mount(setup, pick_away(rng)));
    setup_cut_power(setup);
    assert_int_equal(digest_without(setup, pick_away(rng), &format), whole);
    assert_int_equal(format, CATALOG_FORMAT);
    sectors_release(mark);
}

static void a_power_cut_in_the_upgrade_leaves_the_pool_whole(void **state)
{
    static struct points points;
    struct setup *setup = *state;
    struct rng rng = {1, 0};
    unsigned format;
    load_pool(setup);
    const uint64_t whole = digest_without(setup, 0, &format);
    assert_true(format < CATALOG_FORMAT);

    points.machine = setup->machine;
    setup->machine->before = note_point;
    setup->machine->context = &points;
    assert_true(setup_mount(setup, 0));
    fixture_close(&setup->fixture);
    setup->machine->before = NULL;
    assert_true(points.count > DRIVES);
    for (size_t i = 0; i < points.count; i++)
        try_point(setup, points.drives[i], whole, &rng);
    print_message("%zu points tried\n", points.count);
}

int main(int count, char **arguments)
{
    const struct CMUnitTest tests[] = {
        setup_test(a_power_cut_in_the_upgrade_leaves_the_pool_whole),
    };
    if (count != 2) {
        fputs("Usage: simulate-upgrade FOLDER\n", stderr);
        return 2;
    }
    folder = arguments[1];
    hooks_install();
    return cmocka_run_group_tests(tests, NULL, NULL);
}
