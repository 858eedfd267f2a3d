/*
 * server MOUNTPOINT MIB: mounts six modelled drives of 16 GiB, and serves them in the background
 * until they are unmounted. They start as "instant", with memory ready for MIB of writes.
 *
 *   1 to 6     the drives, to be opened with O_DIRECT
 *   speed      takes "DRIVE NAME" in one write: see model_speed_named
 *   counters   has a line for each drive, with the fields of struct model_counters
 *
 * The benchmark shares the processor with it, so it is one thread, and answers reads without a
 * copy.
 */
#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <fuse_lowlevel.h>
#include <inttypes.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <time.h>
#include <unistd.h>

#include "fs/base/bytes.h"
#include "tests/bench/drives/medium.h"
#include "tests/bench/drives/model.h"

#define SECOND_NS UINT64_C(1000000000)
#define CACHE_SECONDS 86400.0

enum {
    DRIVES = 6,
    INODE_DRIVES = FUSE_ROOT_ID + 1,
    INODE_SPEED = INODE_DRIVES + DRIVES,
    INODE_COUNTERS
};

static const char *const names[] = {"1", "2", "3", "4", "5", "6", "speed", "counters"};

struct call {
    struct model_request request; /* first, so that it converts back */
    fuse_req_t caller;
};

static struct drive {
    struct model_drive model;
    struct call *current;
    struct medium medium;
} drives[DRIVES];

static uint64_t now_ns(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * SECOND_NS + (uint64_t)now.tv_nsec;
}

static struct drive *drive_of(fuse_ino_t inode)
{
    return inode >= INODE_DRIVES && inode < INODE_SPEED ? &drives[inode - INODE_DRIVES] : NULL;
}

static bool fits(off_t offset, uint64_t size)
{
    return (uint64_t)offset <= MEDIUM_SIZE && size <= MEDIUM_SIZE - (uint64_t)offset;
}

static void enqueue(struct drive *drive, fuse_req_t caller, enum model_action action, off_t offset,
                    size_t size)
{
    struct call *call = malloc(sizeof *call);
    if (!call) {
        fuse_reply_err(caller, ENOMEM);
        return;
    }
    call->caller = caller;
    call->request = (struct model_request){
        .action = action, .offset = (uint64_t)offset, .size = size, .arrival_ns = now_ns()};
    model_submit(&drive->model, &call->request);
}

static void answer(const struct drive *drive, const struct call *call)
{
    const struct model_request *request = &call->request;
    if (request->action == MODEL_READ) {
        struct iovec parts[2];
        medium_view(&drive->medium, request->offset, request->size, parts);
        fuse_reply_iov(call->caller, parts, 2);
    } else if (request->action == MODEL_WRITE) {
        fuse_reply_write(call->caller, request->size);
    } else {
        fuse_reply_err(call->caller, 0);
    }
}

/* Answers all that is due. Returns when the next call is, or UINT64_MAX if the drive is idle. */
static uint64_t advance(struct drive *drive)
{
    for (;;) {
        const uint64_t now = now_ns();
        if (!drive->current)
            drive->current = (struct call *)model_start(&drive->model, now);
        if (!drive->current)
            return UINT64_MAX;
        if (drive->current->request.due_ns > now)
            return drive->current->request.due_ns;
        answer(drive, drive->current);
        free(drive->current);
        drive->current = NULL;
    }
}

static struct stat describe(fuse_ino_t inode)
{
    struct stat status = {.st_ino = inode, .st_mode = S_IFREG | 0600, .st_nlink = 1};
    if (inode == FUSE_ROOT_ID)
        status.st_mode = S_IFDIR | 0700;
    if (drive_of(inode))
        status.st_size = (off_t)MEDIUM_SIZE;
    return status;
}

static void drives_init(void *context, struct fuse_conn_info *connection)
{
    (void)context;
    /* The default of 12 would be one short queue for all the drives. */
    connection->max_background = 1024;
    connection->congestion_threshold = 1024;
}

static void drives_lookup(fuse_req_t caller, fuse_ino_t parent, const char *name)
{
    (void)parent;
    struct fuse_entry_param entry = {.attr_timeout = CACHE_SECONDS, .entry_timeout = CACHE_SECONDS};
    for (size_t i = 0; i < sizeof names / sizeof *names; i++) {
        if (!strcmp(names[i], name))
            entry.ino = INODE_DRIVES + i;
    }
    entry.attr = describe(entry.ino);
    fuse_reply_entry(caller, &entry); /* inode 0 says that there is no such name */
}

static void drives_getattr(fuse_req_t caller, fuse_ino_t inode, struct fuse_file_info *file)
{
    (void)file;
    const struct stat status = describe(inode);
    fuse_reply_attr(caller, &status, CACHE_SECONDS);
}

static void drives_open(fuse_req_t caller, fuse_ino_t inode, struct fuse_file_info *file)
{
    if (!drive_of(inode))
        file->direct_io = 1;
    fuse_reply_open(caller, file);
}

static void read_counters(fuse_req_t caller, size_t size, off_t offset)
{
    char text[DRIVES * 7 * sizeof "18446744073709551615" + 1];
    size_t length = 0;
    for (size_t i = 0; i < DRIVES; i++) {
        const struct model_counters *so_far = &drives[i].model.counters;
        const uint64_t fields[] = {so_far->reads,  so_far->writes,     so_far->flushes,
                                   so_far->seeks,  so_far->bytes_read, so_far->bytes_written,
                                   so_far->busy_ns};
        /* One width, so that a text that is read in parts keeps its shape. */
        for (size_t field = 0; field < sizeof fields / sizeof *fields; field++)
            length += (size_t)snprintf(text + length, sizeof text - length, "%20" PRIu64 " ",
                                       fields[field]);
        text[length - 1] = '\n';
    }
    const size_t from = min_u64((uint64_t)offset, length);
    fuse_reply_buf(caller, text + from, min_u64(size, length - from));
}

static void drives_read(fuse_req_t caller, fuse_ino_t inode, size_t size, off_t offset,
                        struct fuse_file_info *file)
{
    (void)file;
    struct drive *drive = drive_of(inode);
    if (inode == INODE_COUNTERS)
        read_counters(caller, size, offset);
    else if (drive && fits(offset, size) && size <= MEDIUM_CHUNK)
        enqueue(drive, caller, MODEL_READ, offset, size);
    else
        fuse_reply_err(caller, EINVAL);
}

static bool set_speed(const char *line, size_t size)
{
    char name[16] = "";
    if (size < 3 || size > sizeof name || line[0] < '1' || line[0] > '0' + DRIVES || line[1] != ' ')
        return false;
    memcpy(name, line + 2, size - 2);
    name[strcspn(name, "\n")] = '\0';
    const struct model_speed *speed = model_speed_named(name);
    if (speed)
        drives[line[0] - '1'].model.speed = speed;
    return speed != NULL;
}

static void drives_write(fuse_req_t caller, fuse_ino_t inode, const char *bytes, size_t size,
                         off_t offset, struct fuse_file_info *file)
{
    (void)file;
    struct drive *drive = drive_of(inode);
    if (drive && fits(offset, size)) {
        if (medium_write(&drive->medium, (uint64_t)offset, bytes, size))
            fuse_reply_err(caller, ENOMEM);
        else
            enqueue(drive, caller, MODEL_WRITE, offset, size);
    } else if (inode == INODE_SPEED && set_speed(bytes, size)) {
        fuse_reply_write(caller, size);
    } else {
        fuse_reply_err(caller, EINVAL);
    }
}

static void drives_fsync(fuse_req_t caller, fuse_ino_t inode, int data_only,
                         struct fuse_file_info *file)
{
    (void)data_only;
    (void)file;
    struct drive *drive = drive_of(inode);
    if (drive)
        enqueue(drive, caller, MODEL_FLUSH, 0, 0);
    else
        fuse_reply_err(caller, EINVAL);
}

/* A loop device passes discards and zeroing on this way, which lets mkfs empty a drive. */
static void drives_fallocate(fuse_req_t caller, fuse_ino_t inode, int mode, off_t offset,
                             off_t size, struct fuse_file_info *file)
{
    (void)file;
    struct drive *drive = drive_of(inode);
    const bool erases = drive && fits(offset, (uint64_t)size) &&
                        mode & (FALLOC_FL_PUNCH_HOLE | FALLOC_FL_ZERO_RANGE);
    if (erases)
        medium_erase(&drive->medium, (uint64_t)offset, (uint64_t)size);
    fuse_reply_err(caller, erases ? 0 : EINVAL);
}

static void serve(struct fuse_session *session)
{
    struct pollfd kernel = {.fd = fuse_session_fd(session), .events = POLLIN};
    struct fuse_buf message = {0};
    fcntl(kernel.fd, F_SETFL, O_NONBLOCK);
    while (!fuse_session_exited(session)) {
        uint64_t due = UINT64_MAX;
        for (size_t i = 0; i < DRIVES; i++)
            due = min_u64(due, advance(&drives[i]));
        const uint64_t now = now_ns(), wait = due > now ? due - now : 0;
        const struct timespec limit = {(time_t)(wait / SECOND_NS), (long)(wait % SECOND_NS)};
        if (ppoll(&kernel, 1, due == UINT64_MAX ? NULL : &limit, NULL) <= 0)
            continue;
        const int size = fuse_session_receive_buf(session, &message);
        if (size > 0)
            fuse_session_process_buf(session, &message);
        else if (size != -EAGAIN && size != -EINTR)
            break;
    }
    free(message.mem);
}

int main(int argc, char **argv)
{
    static const struct fuse_lowlevel_ops operations = {
        .init = drives_init,
        .lookup = drives_lookup,
        .getattr = drives_getattr,
        .open = drives_open,
        .read = drives_read,
        .write = drives_write,
        .fsync = drives_fsync,
        .fallocate = drives_fallocate,
    };
    if (argc != 3)
        errx(2, "usage: server MOUNTPOINT MIB");
    for (size_t i = 0; i < DRIVES; i++)
        drives[i].model.speed = model_speed_named("instant");

    struct fuse_args options = FUSE_ARGS_INIT(1, argv);
    struct fuse_session *session = fuse_session_new(&options, &operations, sizeof operations, NULL);
    fuse_opt_free_args(&options);
    if (!session || fuse_session_mount(session, argv[1]) || fuse_daemonize(0))
        errx(1, "cannot mount the drives on %s", argv[1]);
    /* After the fork, which would make the first write to each page a fault again. */
    if (medium_reserve(strtoull(argv[2], NULL, 10) << 20))
        return 1;
    /* A drive answers on time, however busy the processor is. Only root gets the priority. */
    prctl(PR_SET_TIMERSLACK, 1UL);
    setpriority(PRIO_PROCESS, 0, -10);
    serve(session);
    fuse_session_destroy(session);
    return 0;
}
