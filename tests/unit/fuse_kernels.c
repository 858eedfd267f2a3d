/* The server against other kernels than the one that runs the tests, played over a socket. */
#include <errno.h>
#include <linux/fuse.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <sys/eventfd.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cmocka.h>

#include "fs/fuse/frontend.h"
#include "fs/kernel/loop.h"
#include "tests/support/fixture.h"

enum {
    /* The flags of INIT, which each version adds to. */
    LINUX_4_19 = (1 << 22) - 1,
    LINUX_5_10 = (1 << 28) - 1,
    LINUX_5_13 = (1 << 30) - 1,
    KILLPRIV_V2 = 1 << 28,
    SETXATTR_EXT = 1 << 29
};

struct kernel {
    int socket, ended;
    uint32_t caller;
    uint64_t requests;
    struct frontend *frontend;
    struct fuse_session *session;
    struct loop *loop;
};

static void ask(struct kernel *kernel, uint32_t opcode, uint64_t node, const void *body,
                size_t size)
{
    const struct fuse_in_header header = {.len = (uint32_t)(sizeof header + size),
                                          .opcode = opcode,
                                          .unique = ++kernel->requests,
                                          .nodeid = node,
                                          .uid = kernel->caller,
                                          .gid = kernel->caller};
    char message[256];
    memcpy(message, &header, sizeof header);
    memcpy(message + sizeof header, body, size);
    assert_int_equal(write(kernel->socket, message, header.len), header.len);
}

static int hear(const struct kernel *kernel, void *body, size_t size)
{
    struct fuse_out_header header;
    const struct iovec parts[] = {{&header, sizeof header}, {body, size}};
    const ssize_t got = readv(kernel->socket, parts, 2);
    assert_int_equal(got, header.len);
    assert_int_equal(header.unique, kernel->requests);
    return header.error;
}

/* Returns what loop_start does, and the flags that were granted. */
static int attach(struct kernel *kernel, struct fixture *fixture, uint32_t flags, uint32_t *granted)
{
    int ends[2];
    char name[] = "xorfs", path[32];
    assert_int_equal(socketpair(AF_UNIX, SOCK_SEQPACKET, 0, ends), 0);
    *kernel = (struct kernel){.socket = ends[0], .ended = eventfd(0, 0)};
    kernel->frontend = frontend_new(&(struct frontend_options){.pool = fixture->pool});
    assert_non_null(kernel->frontend);
    struct fuse_args arguments = FUSE_ARGS_INIT(1, (char *[]){name});
    struct fuse_session *session = kernel->session = fuse_session_new(
        &arguments, &frontend_handlers, sizeof frontend_handlers, kernel->frontend);
    fuse_opt_free_args(&arguments);
    snprintf(path, sizeof path, "/dev/fd/%d", ends[1]);
    assert_int_equal(fuse_session_mount(session, path), 0);
    assert_int_equal(frontend_start(kernel->frontend, session, 0), 0);
    const uint32_t init[] = {7, 31, 1 << 17, flags};
    ask(kernel, FUSE_INIT, 0, init, sizeof init);
    const int error = loop_start(session, kernel->ended, &kernel->loop);
    struct fuse_init_out reply = {0};
    assert_int_equal(hear(kernel, &reply, sizeof reply), error ? -EPROTO : 0);
    *granted = reply.flags;
    return error;
}

static void detach(struct kernel *kernel)
{
    frontend_stop(kernel->frontend);
    if (kernel->loop)
        loop_stop(kernel->loop);
    frontend_free(kernel->frontend);
    fuse_session_destroy(kernel->session);
    close(kernel->socket);
    close(kernel->ended);
}

static void each_kernel_is_granted_what_it_has(void **state)
{
    const uint32_t ours = KILLPRIV_V2 | SETXATTR_EXT | FUSE_WRITEBACK_CACHE;
    struct kernel kernel;
    uint32_t granted;
    fixture_create(*state, "cauchy", 2, 1, 3);
    assert_int_equal(attach(&kernel, *state, LINUX_5_13, &granted), 0);
    assert_int_equal(granted & ours, ours);
    detach(&kernel);
    assert_int_equal(attach(&kernel, *state, LINUX_5_10, &granted), 0);
    assert_int_equal(granted & ours, FUSE_WRITEBACK_CACHE);
    detach(&kernel);
    assert_int_equal(attach(&kernel, *state, LINUX_4_19, &granted), -ENOSYS);
    detach(&kernel);
}

static void a_copy_counts_all_that_it_does(void **state)
{
    const uint64_t size = UINT64_C(5) << 30;
    struct fixture *fixture = *state;
    fixture_create(fixture, "cauchy", 2, 1, 3);
    const uint64_t source = fixture_make(fixture, "source"),
                   target = fixture_make(fixture, "target");
    fixture_write(fixture, source, size - 100, 100, 1);
    struct kernel kernel;
    uint32_t granted;
    assert_int_equal(attach(&kernel, fixture, LINUX_5_10, &granted), 0);
    for (uint64_t done = 0; done < size;) {
        const struct fuse_copy_file_range_in copy = {
            .off_in = done, .nodeid_out = target, .off_out = done, .len = size - done};
        struct fuse_write_out reply;
        struct inode inode;
        ask(&kernel, FUSE_COPY_FILE_RANGE, source, &copy, sizeof copy);
        assert_int_equal(hear(&kernel, &reply, sizeof reply), 0);
        done += reply.size;
        assert_int_equal(files_get(fixture->files, target, &inode), 0);
        assert_int_equal(inode.size, done);
    }
    detach(&kernel);
}

static void an_outsiders_acl_drops_setgid_unasked(void **state)
{
    struct fixture *fixture = *state;
    fixture_create(fixture, "cauchy", 2, 1, 3);
    const uint64_t number = fixture_make(fixture, "file");
    struct inode inode = {.mode = 02755, .gid = 7};
    assert_int_equal(files_set(fixture->files, number, SET_MODE | SET_GID, &inode), 0);
    const struct {
        uint32_t size, flags;
        char name[24];
        uint8_t acl[28];
    } request = {28,
                 0,
                 "system.posix_acl_access",
                 {[0] = 2, [4] = 0x01, [6] = 7, [12] = 0x04, [14] = 5, [20] = 0x20}};
    struct kernel kernel;
    uint32_t granted;
    assert_int_equal(attach(&kernel, fixture, LINUX_5_10, &granted), 0);
    for (kernel.caller = 7; kernel.caller <= 8; kernel.caller++) {
        ask(&kernel, FUSE_SETXATTR, number, &request, sizeof request);
        assert_int_equal(hear(&kernel, NULL, 0), 0);
        assert_int_equal(files_get(fixture->files, number, &inode), 0);
        assert_int_equal(inode.mode & ALLPERMS, kernel.caller == 7 ? 02750 : 0750);
    }
    detach(&kernel);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        fixture_test(each_kernel_is_granted_what_it_has),
        fixture_test(a_copy_counts_all_that_it_does),
        fixture_test(an_outsiders_acl_drops_setgid_unasked),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
