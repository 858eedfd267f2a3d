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

int fixture_setup(void **state)
{
    struct fixture *fixture = *state = calloc(1, sizeof *fixture);
    const char *temporary = getenv("TMPDIR");
    if (!fixture)
        return -1;
    snprintf(fixture->folder, sizeof fixture->folder, "%s/xorfs-test.XXXXXX",
             temporary ? temporary : "/tmp");
    fixture->options = (struct pool_options){.io = &io_posix};
    return mkdtemp(fixture->folder) ? 0 : -1;
}

int fixture_teardown(void **state)
{
    struct fixture *fixture = *state;
    if (fixture->pool)
        pool_close(fixture->pool);
    config_free(&fixture->config);
    fixture_remove(fixture, ".");
    free(fixture);
    return 0;
}

static void fixture_path(const struct fixture *fixture, const char *name, char path[PATH_MAX])
{
    assert_int_equal(path_join(fixture->folder, name, path), 0);
}

void fixture_create(struct fixture *fixture, const char *code, unsigned data, unsigned parity,
                    unsigned disks)
{
    struct problem problem;
    assert_int_equal(config_init(&fixture->config, NULL, &problem), 0);
    assert_int_equal(config_set_code(&fixture->config, code, "code", &problem), 0);
    fixture->config.data = data;
    fixture->config.parity = parity;
    for (unsigned i = 0; i < disks; i++) {
        char name[16], path[PATH_MAX];
        snprintf(name, sizeof name, "d%u", i);
        fixture_path(fixture, name, path);
        assert_int_equal(config_add_disk(&fixture->config, path, &problem), 0);
    }
    if (pool_create(&fixture->options, &fixture->config, NULL, &problem))
        fail_msg("%s", problem.text);
    assert_true(fixture_open(fixture));
}

bool fixture_open(struct fixture *fixture)
{
    struct problem problem;
    if (pool_open(&fixture->options, &fixture->config, &fixture->pool, &problem))
        fail_msg("%s", problem.text);
    fixture->files = pool_files(fixture->pool);
    return pool_start_writing(fixture->pool, false, &problem) == 0;
}

void fixture_close(struct fixture *fixture)
{
    const int error = pool_close(fixture->pool);
    fixture->pool = NULL;
    assert_int_equal(error, 0);
}

static int remove_one(const char *path, const struct stat *status, int kind, struct FTW *place)
{
    (void)status, (void)kind, (void)place;
    return remove(path);
}

void fixture_remove(const struct fixture *fixture, const char *format, ...)
{
    char name[PATH_MAX], path[PATH_MAX];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(name, sizeof name, format, arguments);
    va_end(arguments);
    fixture_path(fixture, name, path);
    assert_int_equal(nftw(path, remove_one, 8, FTW_DEPTH | FTW_PHYS), 0);
}

void fixture_rename(const struct fixture *fixture, const char *from, const char *to)
{
    char old_path[PATH_MAX], new_path[PATH_MAX];
    fixture_path(fixture, from, old_path);
    fixture_path(fixture, to, new_path);
    assert_int_equal(rename(old_path, new_path), 0);
}

void fixture_shard_path(const struct fixture *fixture, unsigned shard, char path[PATH_MAX])
{
    char pattern[32];
    glob_t found;
    snprintf(pattern, sizeof pattern, "d*/shards/1-*.%u", shard);
    fixture_path(fixture, pattern, path);
    assert_int_equal(glob(path, 0, NULL, &found), 0);
    path_copy(path, found.gl_pathv[0]);
    globfree(&found);
}

void fixture_flip(const char *path, uint64_t offset)
{
    uint8_t byte = 0;
    const int fd = open(path, O_RDWR | O_CLOEXEC);
    assert_int_equal(pread(fd, &byte, 1, (off_t)offset), 1);
    byte ^= 0x55;
    assert_int_equal(pwrite(fd, &byte, 1, (off_t)offset), 1);
    close(fd);
}

uint64_t fixture_make(struct fixture *fixture, const char *name)
{
    struct inode inode = {.mode = S_IFREG | 0644};
    assert_int_equal(files_make(fixture->files, ROOT_INODE, name, NULL, &inode), 0);
    files_forget(fixture->files, inode.number, 1);
    return inode.number;
}

uint64_t fixture_find(struct fixture *fixture, const char *name)
{
    struct inode inode;
    assert_int_equal(files_lookup(fixture->files, ROOT_INODE, name, &inode), 0);
    files_forget(fixture->files, inode.number, 1);
    return inode.number;
}

enum {
    CHUNK = 1 << 20
};

void fixture_write(struct fixture *fixture, uint64_t number, uint64_t offset, size_t size,
                   uint64_t seed)
{
    static uint8_t bytes[CHUNK];
    for (size_t done = 0, step; done < size; done += step) {
        step = size - done < CHUNK ? size - done : CHUNK;
        noise_fill(bytes, step, seed, offset + done);
        assert_int_equal(files_write(fixture->files, number, bytes, step, offset + done, true),
                         step);
    }
}

uint64_t fixture_put(struct fixture *fixture, const char *name, size_t size, uint64_t seed)
{
    const uint64_t number = fixture_make(fixture, name);
    fixture_write(fixture, number, 0, size, seed);
    return number;
}

void fixture_expect(struct fixture *fixture, const char *name, size_t size, uint64_t seed)
{
    static uint8_t got[CHUNK], wanted[CHUNK];
    const uint64_t number = fixture_find(fixture, name);
    for (size_t done = 0; done <= size; done += CHUNK) {
        const size_t step = size - done < CHUNK ? size - done : CHUNK;
        noise_fill(wanted, step, seed, done);
        assert_int_equal(files_read(fixture->files, number, got, CHUNK, done), step);
        assert_true(memcmp(got, wanted, step) == 0);
    }
}

json_t *fixture_job(struct fixture *fixture, const char *command, int code)
{
    const bool dry = strcmp(command, "fsck -n") == 0;
    json_t *request = json_pack("{s:s, s:b}", "command", dry ? "fsck" : command, "repair", !dry);
    json_t *result = NULL;
    struct problem problem;
    const int got = job_run(fixture->pool, request, &(struct progress){0}, &result, &problem);
    json_decref(request);
    if (got != code)
        fail_msg("%s gave %d, not %d: %s", command, got, code,
                 got < 0 ? problem.text : json_dumps(result, 0));
    return result;
}

uint64_t fixture_job_number(struct fixture *fixture, const char *command, int code,
                            const char *field)
{
    json_t *result = fixture_job(fixture, command, code);
    assert_true(json_is_integer(json_object_get(result, field)));
    const json_int_t number = json_integer_value(json_object_get(result, field));
    json_decref(result);
    return (uint64_t)number;
}
