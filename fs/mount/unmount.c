#include "fs/mount/unmount.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <unistd.h>

#include "fs/base/clock.h"
#include "fs/control/client.h"
#include "fs/control/control.h"
#include "fs/control/lookup.h"
#include "fs/mount/stuck.h"
#include "fs/os/mounts.h"

enum {
    WAIT_MS = 60000
};

/*
 * Unmounts, and waits for the server's confirmation: see "await" in fs/control/control.h. `mount`
 * is NULL if it has already left the mount table, as after `umount -l`.
 */
static int unmount_and_wait(const char *path, const struct mount_entry *mount,
                            const struct unmount_options *options, struct connection *connection,
                            struct problem *problem)
{
    /*
     * A bind mount of a subdirectory, or one beside the server's own mount, does not end the
     * server.
     */
    const bool is_alias = mount && (!mount->whole || (connection->same_namespace &&
                                                      strcmp(connection->mount_point, path) != 0 &&
                                                      mounts_find(connection->mount_point, NULL)));
    /* Without "end", a copy of the mount in another namespace would keep the pool open for ever. */
    const char *then = options->only_this_mount || is_alias ? "commit" : "end";
    json_t *reply = NULL, *result = NULL;
    connection_send(connection, json_pack("{s:s}", "command", "await"));
    const bool awaiting = !connection_receive(connection, &reply) && json_object_get(reply, "done");
    json_decref(reply);
    if (mount && mounts_unmount(path, false, problem))
        return EXIT_FAILED;
    connection_send(connection, json_pack("{s:s}", "command", then));
    const int code =
        awaiting ? client_await(&(struct client){0}, connection, &result, problem) : -EAGAIN;
    json_decref(result);
    if (code < 0)
        problem_describe(problem, false,
                         "%s is unmounted, but its server did not confirm the last changes. Run "
                         "`xorfs status` on the pool.",
                         path);
    return code < 0 ? EXIT_FAILED : code;
}

/* Without a connection to the server, a sync through the mount still makes it commit. */
static int sync_and_unmount(const char *path, struct problem *problem)
{
    if (mounts_is_dead(path))
        return mounts_unmount(path, true, problem) ? EXIT_FAILED : EXIT_CLEAN;
    const int root = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    const int error = root < 0 || syncfs(root) || fsync(root) ? errno : 0;
    if (root >= 0)
        close(root);
    if (mounts_unmount(path, false, problem))
        return EXIT_FAILED;
    if (error)
        problem_describe(problem, false,
                         "%s is unmounted, but the last changes may not be saved: %s. Run `xorfs "
                         "status` on the pool.",
                         path, strerror(error));
    return error ? EXIT_FAILED : EXIT_CLEAN;
}

static int find_server(const char *path, struct connection *connection, struct problem *problem)
{
    const uint64_t deadline = clock_ms() + WAIT_MS;
    int error;
    do
        error = lookup_server(&(struct lookup){.path = path}, connection, problem);
    while (error == -ETIMEDOUT && clock_ms() < deadline);
    if (error == -ETIMEDOUT)
        problem_describe(problem, false,
                         "the server of %s does not answer, so it stays mounted. If that process "
                         "is stopped, let it go on.",
                         path);
    return error;
}

int unmount_run(const char *directory, const struct unmount_options *options,
                struct problem *problem)
{
    char path[PATH_MAX];
    struct mount_entry mount;
    struct connection connection;
    if (client_resolve(directory, path, problem))
        return EXIT_USAGE;
    const bool was_mounted = mounts_find(path, NULL);
    stuck_release(path);
    const int error = find_server(path, &connection, problem);
    if (error && error != -ENOENT)
        return control_exit_code(error, problem);
    const bool mounted = mounts_get(path, &mount);
    int code = EXIT_CLEAN;
    if (mounted && (error || (connection.old && options->only_this_mount))) {
        code = sync_and_unmount(path, problem);
    } else if (!error && (was_mounted || strcmp(connection.mount_point, path) == 0)) {
        code = unmount_and_wait(path, mounted ? &mount : NULL, options, &connection, problem);
    } else if (!was_mounted) {
        problem_describe(problem, true,
                         "%s is not an xorfs mount point. `findmnt -t fuse.xorfs` lists them.",
                         path);
        code = EXIT_USAGE;
    }
    connection_close(&connection);
    return code;
}
