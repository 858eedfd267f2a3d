#include "tests/support/fixture.h"

#include <setjmp.h>
#include <stdarg.h>

#include <cmocka.h>
#include <fcntl.h>
#include <ftw.h>
#include <glob.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "fs/base/path.h"
#include "tests/support/noise.h"

int rig_setup(void **state)
{
    struct rig *rig = *state = calloc(1, sizeof *rig);
    const char *temporary = getenv("TMPDIR");
    if (!rig)
        return -1;
    snprintf(rig->folder, sizeof rig->folder, "%s/xorfs-test.XXXXXX",
             temporary ? temporary : "/tmp");
    rig->options = (struct pool_options){.io = &io_posix};
    return mkdtemp(rig->folder) ? 0 : -1;
}

int rig_teardown(void **state)
{
    struct rig *rig = *state;
    if (rig->pool)
        pool_close(rig->pool);
    config_free(&rig->config);
    rig_remove(rig, ".");
    free(rig);
    return 0;
}

static void rig_path(const struct rig *rig, const char *name, char path[PATH_MAX])
{
    assert_int_equal(path_join(rig->folder, name, path), 0);
}

void rig_create(struct rig *rig, const char *code, unsigned data, unsigned parity, unsigned disks)
{
    struct problem problem;
    assert_int_equal(config_init(&rig->config, NULL, &problem), 0);
    assert_int_equal(config_set_code(&rig->config, code, "code", &problem), 0);
    rig->config.data = data;
    rig->config.parity = parity;
    for (unsigned i = 0; i < disks; i++) {
        char name[16], path[PATH_MAX];
        snprintf(name, sizeof name, "d%u", i);
        rig_path(rig, name, path);
        assert_int_equal(config_add_disk(&rig->config, path, &problem), 0);
    }
    if (pool_create(&rig->options, &rig->config, NULL, &problem))
        fail_msg("%s", problem.text);
    assert_true(rig_open(rig));
}

bool rig_open(struct rig *rig)
{
    struct problem problem;
    if (pool_open(&rig->options, &rig->config, &rig->pool, &problem))
        fail_msg("%s", problem.text);
    rig->files = pool_files(rig->pool);
    return pool_start_writing(rig->pool, false, &problem) == 0;
}

void rig_close(struct rig *rig)
{
    const int error = pool_close(rig->pool);
    rig->pool = NULL;
    assert_int_equal(error, 0);
}

static int remove_one(const char *path, const struct stat *status, int kind, struct FTW *place)
{
    (void)status, (void)kind, (void)place;
    return remove(path);
}

void rig_remove(const struct rig *rig, const char *format, ...)
{
    char name[PATH_MAX], path[PATH_MAX];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(name, sizeof name, format, arguments);
    va_end(arguments);
    rig_path(rig, name, path);
    assert_int_equal(nftw(path, remove_one, 8, FTW_DEPTH | FTW_PHYS), 0);
}

void rig_rename(const struct rig *rig, const char *from, const char *to)
{
    char old_path[PATH_MAX], new_path[PATH_MAX];
    rig_path(rig, from, old_path);
    rig_path(rig, to, new_path);
    assert_int_equal(rename(old_path, new_path), 0);
}

void rig_shard_path(const struct rig *rig, unsigned shard, char path[PATH_MAX])
{
    char pattern[32];
    glob_t found;
    snprintf(pattern, sizeof pattern, "d*/shards/1-*.%u", shard);
    rig_path(rig, pattern, path);
    assert_int_equal(glob(path, 0, NULL, &found), 0);
    path_copy(path, found.gl_pathv[0]);
    globfree(&found);
}

void rig_flip(const char *path, uint64_t offset)
{
    uint8_t byte = 0;
    const int fd = open(path, O_RDWR | O_CLOEXEC);
    assert_int_equal(pread(fd, &byte, 1, (off_t)offset), 1);
    byte ^= 0x55;
    assert_int_equal(pwrite(fd, &byte, 1, (off_t)offset), 1);
    close(fd);
}

uint64_t rig_make(struct rig *rig, const char *name)
{
    struct inode inode = {.mode = S_IFREG | 0644};
    assert_int_equal(files_make(rig->files, ROOT_INODE, name, NULL, &inode), 0);
    files_forget(rig->files, inode.number, 1);
    return inode.number;
}

uint64_t rig_find(struct rig *rig, const char *name)
{
    struct inode inode;
    assert_int_equal(files_lookup(rig->files, ROOT_INODE, name, &inode), 0);
    files_forget(rig->files, inode.number, 1);
    return inode.number;
}

enum {
    CHUNK = 1 << 20
};

void rig_write(struct rig *rig, uint64_t number, uint64_t offset, size_t size, uint64_t seed)
{
    static uint8_t bytes[CHUNK];
    for (size_t done = 0, step; done < size; done += step) {
        step = size - done < CHUNK ? size - done : CHUNK;
        noise_fill(bytes, step, seed, offset + done);
        assert_int_equal(files_write(rig->files, number, bytes, step, offset + done, true), step);
    }
}

uint64_t rig_put(struct rig *rig, const char *name, size_t size, uint64_t seed)
{
    const uint64_t number = rig_make(rig, name);
    rig_write(rig, number, 0, size, seed);
    return number;
}

void rig_expect(struct rig *rig, const char *name, size_t size, uint64_t seed)
{
    static uint8_t got[CHUNK], wanted[CHUNK];
    const uint64_t number = rig_find(rig, name);
    for (size_t done = 0; done <= size; done += CHUNK) {
        const size_t step = size - done < CHUNK ? size - done : CHUNK;
        noise_fill(wanted, step, seed, done);
        assert_int_equal(files_read(rig->files, number, got, CHUNK, done), step);
        assert_true(memcmp(got, wanted, step) == 0);
    }
}

json_t *rig_job(struct rig *rig, const char *command, int code)
{
    const bool dry = strcmp(command, "fsck -n") == 0;
    json_t *request = json_pack("{s:s, s:b}", "command", dry ? "fsck" : command, "repair", !dry);
    json_t *result = NULL;
    struct problem problem;
    const int got = job_run(rig->pool, request, &(struct progress){0}, &result, &problem);
    json_decref(request);
    if (got != code)
        fail_msg("%s gave %d, not %d: %s", command, got, code,
                 got < 0 ? problem.text : json_dumps(result, 0));
    return result;
}

uint64_t rig_job_number(struct rig *rig, const char *command, int code, const char *field)
{
    json_t *result = rig_job(rig, command, code);
    assert_true(json_is_integer(json_object_get(result, field)));
    const json_int_t number = json_integer_value(json_object_get(result, field));
    json_decref(result);
    return (uint64_t)number;
}
