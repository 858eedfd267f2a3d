/*
 * ceiling DIR: a FUSE server that keeps names and sizes, but no data. It has xorfs's request loop
 * and settings, so it shows what the kernel's side alone costs.
 */
#include <err.h>
#include <errno.h>
#include <pthread.h>
#include <stdatomic.h>
#include <string.h>
#include <sys/eventfd.h>
#include <sys/stat.h>

#include "fs/base/bytes.h"
#include "fs/base/hash.h"
#include "fs/base/map.h"
#include "fs/kernel/compat.h"
#include "fs/kernel/loop.h"
#include "fs/kernel/reply_batch.h"
#include "fs/mount/tuning.h"

enum {
    NODES = 1 << 20
};
#define FOR_EVER 86400.0

static struct {
    mode_t mode;
    atomic_uint_fast64_t size;
} nodes[NODES] = {[FUSE_ROOT_ID] = {.mode = S_IFDIR | 0755}};
static uint64_t node_count = FUSE_ROOT_ID + 1;
static struct map names;
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;

static struct stat stat_of(fuse_ino_t node)
{
    return (struct stat){.st_ino = node,
                         .st_mode = nodes[node].mode,
                         .st_nlink = 1,
                         .st_size = (off_t)nodes[node].size};
}

/* Makes the name if `mode` is not 0. */
static void reply_name(fuse_req_t request, fuse_ino_t parent, const char *name, mode_t mode)
{
    pthread_mutex_lock(&lock);
    struct map_slot *slot = map_insert(&names, hash64(name, strlen(name), parent) | 1);
    if (!slot || node_count == NODES)
        errx(1, "too many files");
    if (mode) {
        slot->number = node_count++;
        nodes[slot->number].mode = mode;
    }
    const struct fuse_entry_param entry = {.ino = slot->number,
                                           .attr = stat_of(slot->number),
                                           .attr_timeout = FOR_EVER,
                                           .entry_timeout = FOR_EVER};
    pthread_mutex_unlock(&lock);
    fuse_reply_entry(request, &entry);
}

static void on_init(void *context, struct fuse_conn_info *connection)
{
    (void)context;
    connection->want = connection->capable & (FUSE_CAP_ASYNC_READ | FUSE_CAP_WRITEBACK_CACHE);
    connection->max_write = REQUEST_MAX;
    connection->max_background = REPLY_BATCH_MAX;
}

static void on_lookup(fuse_req_t request, fuse_ino_t parent, const char *name)
{
    reply_name(request, parent, name, 0);
}

static void on_mknod(fuse_req_t request, fuse_ino_t parent, const char *name, mode_t mode,
                     dev_t device)
{
    (void)device;
    reply_name(request, parent, name, mode);
}

static void on_mkdir(fuse_req_t request, fuse_ino_t parent, const char *name, mode_t mode)
{
    reply_name(request, parent, name, S_IFDIR | mode);
}

static void on_getattr(fuse_req_t request, fuse_ino_t node, struct fuse_file_info *file)
{
    (void)file;
    const struct stat status = stat_of(node);
    fuse_reply_attr(request, &status, FOR_EVER);
}

static void on_setattr(fuse_req_t request, fuse_ino_t node, struct stat *wanted, int fields,
                       struct fuse_file_info *file)
{
    (void)wanted, (void)fields;
    on_getattr(request, node, file);
}

static void on_open(fuse_req_t request, fuse_ino_t node, struct fuse_file_info *file)
{
    (void)node, (void)file;
    fuse_reply_err(request, ENOSYS);
}

static void on_read(fuse_req_t request, fuse_ino_t node, size_t size, off_t offset,
                    struct fuse_file_info *file)
{
    static char zeros[REQUEST_MAX];
    (void)file;
    const uint64_t end = nodes[node].size;
    fuse_reply_buf(request, zeros,
                   min_u64(min_u64(size, REQUEST_MAX), end - min_u64(end, (uint64_t)offset)));
}

static void on_write(fuse_req_t request, fuse_ino_t node, const char *data, size_t size,
                     off_t offset, struct fuse_file_info *file)
{
    (void)data, (void)file;
    pthread_mutex_lock(&lock);
    nodes[node].size = max_u64(nodes[node].size, (uint64_t)offset + size);
    pthread_mutex_unlock(&lock);
    fuse_reply_write(request, size);
}

int main(int argc, char **argv)
{
    static const struct fuse_lowlevel_ops handlers = {
        .init = on_init,
        .lookup = on_lookup,
        .getattr = on_getattr,
        .setattr = on_setattr,
        .mknod = on_mknod,
        .mkdir = on_mkdir,
        .open = on_open,
        .opendir = on_open,
        .read = on_read,
        .write = on_write,
    };
    tuning_for_process();
    struct fuse_args arguments = FUSE_ARGS_INIT(1, argv);
    struct fuse_session *session = fuse_session_new(&arguments, &handlers, sizeof handlers, NULL);
    struct loop *loop;
    const int ended = eventfd(0, 0);
    if (argc != 2 || !session || fuse_session_mount(session, argv[1]) ||
        loop_start(session, ended, &loop))
        errx(1, "usage: ceiling DIR");
    tuning_for_mount(argv[1]);
    eventfd_t count;
    eventfd_read(ended, &count);
    loop_stop(loop);
    return 0;
}
