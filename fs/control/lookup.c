#include "fs/control/lookup.h"

#include <errno.h>
#include <poll.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "fs/admin/jobs.h"
#include "fs/base/path.h"
#include "fs/control/address.h"
#include "fs/control/handover.h"
#include "fs/control/namespace.h"
#include "fs/control/wire.h"
#include "fs/os/mounts.h"

enum {
    ANSWER_MS = 4000,
    POSTED_MS = 1000
};

struct search {
    const struct lookup *lookup;
    struct mount_entry mount; /* its device is 0 unless the path is a mount point */
    struct config config;     /* has no disks unless the path is a valid config */
    const char *directory;    /* lookup->busy if that is set, else lookup->path */
    struct identity identity; /* of `directory` */
    uid_t owner;
    bool trust_old; /* the current key is one by which older releases find their servers */
    bool refused;
    struct connection *connection;
    struct problem *problem;
};

int connection_send(struct connection *connection, json_t *message)
{
    return wire_send(connection->reader->fd, message);
}

int connection_receive(struct connection *connection, json_t **message)
{
    return wire_receive(connection->reader, message);
}

/* Closes the socket, and leaves the reader ready for another. */
static void hang_up(struct wire_reader *reader)
{
    wire_reader_free(reader);
    if (reader->fd >= 0)
        close(reader->fd);
    reader->fd = -1;
}

void connection_close(struct connection *connection)
{
    if (!connection->reader)
        return;
    hang_up(connection->reader);
    free(connection->reader);
    connection->reader = NULL;
}

/* ---- Matching a server's reply to "where": 0 if it is the one, else -ENOENT ---- */

static bool has_number(const json_t *object, const char *key, uint64_t number)
{
    return (uint64_t)json_integer_value(json_object_get(object, key)) == number;
}

static bool has_path(const json_t *object, const char *key, const char *wanted)
{
    char path[PATH_MAX];
    struct problem problem;
    return !job_get_path(object, key, path, &problem) && strcmp(path, wanted) == 0;
}

static const json_t *place_at(const json_t *answer, const char *path)
{
    const json_t *places = json_object_get(answer, "places");
    for (size_t i = 0; i < json_array_size(places); i++) {
        const json_t *place = json_array_get(places, i);
        if (has_path(place, "listed", path) || has_path(place, "real", path))
            return place;
    }
    return NULL;
}

static const json_t *place_of(const json_t *answer, const struct identity *identity)
{
    const json_t *places = json_object_get(answer, "places");
    for (size_t i = 0; i < json_array_size(places) && identity->inode; i++) {
        const json_t *place = json_array_get(places, i);
        if (has_number(place, "device", identity->device) &&
            has_number(place, "inode", identity->inode))
            return place;
    }
    return NULL;
}

/* Whether the directory, which the server does not hold, has the label of a disk that it does. */
static bool is_copy(const json_t *answer, const char *path, unsigned timeout_s)
{
    const struct disks_options options = {.io = &io_posix, .timeout_ms = timeout_s * 1000};
    const json_t *places = json_object_get(answer, "places");
    struct disks *set = NULL;
    struct disk *disk;
    struct probe_result probe;
    const bool labelled = !disks_create(&options, &set) && !disks_add(set, path, &disk) &&
                          !disks_probe(&disk, 1, &probe) && probe.kind == PROBE_LABELLED;
    disks_destroy(set);
    for (size_t i = 0; labelled && i < json_array_size(places); i++) {
        const char *id = json_string_value(json_object_get(json_array_get(places, i), "disk"));
        if (id && strcmp(id, id_format(&probe.label.disk).text) == 0)
            return true;
    }
    return false;
}

/* A server matches if it holds a disk that the config lists, and no other listed disk is a copy. */
static int match_config(const struct search *search, const json_t *answer)
{
    const struct config *config = &search->config;
    const char *shared = NULL, *unmatched[DISKS_MAX];
    size_t count = 0;
    for (size_t i = 0; i < config->disk_count && count < DISKS_MAX; i++) {
        const char *path = config->disks[i];
        const json_t *place = search->connection->same_namespace ? place_at(answer, path) : NULL;
        struct identity identity;
        if (!place && namespace_identify(path, &identity))
            place = place_of(answer, &identity);
        if (!place)
            unmatched[count++] = path;
        else if (json_object_get(place, "disk"))
            shared = path;
    }
    /* If all of the server's disks are away, only the paths are left to identify it by. */
    if (!shared)
        return count < config->disk_count && search->connection->same_namespace &&
                       has_path(answer, "config", search->lookup->path) &&
                       !json_is_true(json_object_get(answer, "holding"))
                   ? 0
                   : -ENOENT;
    for (size_t i = 0; i < count; i++) {
        if (is_copy(answer, unmatched[i], config->timeout))
            return problem_usage(search->problem,
                                 "%s lists %s, a disk of a pool that is in use, and %s, which "
                                 "belongs to a copy of that pool. List the disks of only one.",
                                 search->lookup->path, shared, unmatched[i]);
    }
    return 0;
}

static int match_server(const struct search *search, const json_t *answer)
{
    const char *path = search->lookup->path;
    const bool same_namespace = search->connection->same_namespace;
    const bool mounts_here = same_namespace && has_path(answer, "directory", path);
    /* Once the server's filesystem is gone, another may already have its device number. */
    if (search->mount.device && json_is_true(json_object_get(answer, "unmounted")))
        return mounts_here && mounts_is_dead(path) ? 0 : -ENOENT;
    /*
     * A new server learns its device a moment after the mount table shows it, and reports 0 so far.
     */
    if (search->mount.device)
        return has_number(answer, "device", search->mount.device) ||
                       (mounts_here && has_number(answer, "device", 0))
                   ? 0
                   : -ENOENT;
    if (search->config.disk_count)
        return match_config(search, answer);
    if (mounts_here || (same_namespace && has_path(answer, "config", path)))
        return 0;
    const json_t *place = place_of(answer, &search->identity);
    if (!place && same_namespace && !search->identity.inode)
        place = place_at(answer, search->directory);
    return json_object_get(place, "disk") || json_is_true(json_object_get(place, "vacant"))
               ? 0
               : -ENOENT;
}

/* ---- Finding candidates, and asking them ---- */

static int receive_soon(struct wire_reader *reader, json_t **reply)
{
    struct pollfd answer = {.fd = reader->fd, .events = POLLIN};
    if (poll(&answer, 1, ANSWER_MS) <= 0)
        return -ETIMEDOUT;
    return wire_receive(reader, reply) ? -ENOENT : 0;
}

static int keep_connection(void *context, int fd)
{
    struct connection *connection = context;
    *connection->reader = (struct wire_reader){.fd = fd, .most = SIZE_MAX};
    return 0;
}

/* Asks a candidate "where", and keeps the connection if it matches. */
static int query_server(void *context, int fd)
{
    struct search *search = context;
    struct connection *connection = search->connection;
    json_t *reply = NULL;
    keep_connection(connection, fd);
    /* A server that refuses us may close first, and its reason can still be read. */
    wire_send(fd, json_pack("{s:s, s:b}", "command", "where", "more", true));
    int error = receive_soon(connection->reader, &reply);
    const json_t *answer = json_object_get(reply, "result");
    const char *refusal = json_string_value(json_object_get(reply, "error"));
    if (refusal) {
        problem_describe(search->problem, false, "%s", refusal);
        search->refused = true;
    }
    if (answer) {
        const char *where = json_string_value(json_object_get(answer, "mount_point"));
        struct problem ignored;
        connection->old = !json_object_get(answer, "view");
        connection->same_namespace =
            connection->old || has_number(answer, "view", (uint64_t)namespace_id());
        connection->closing = json_is_true(json_object_get(answer, "closing"));
        if (job_get_path(answer, "directory", connection->mount_point, &ignored))
            path_copy(connection->mount_point, where ? where : "");
        error = !connection->old ? match_server(search, answer) : search->trust_old ? 0 : -ENOENT;
    } else if (!error) {
        error = -ENOENT;
    }
    json_decref(reply);
    if (error || connection->old)
        hang_up(connection->reader);
    return error;
}

static int try_key(struct search *search, uint64_t key, bool far)
{
    const int error =
        address_connect(key, &(struct address_search){search->owner, far, query_server, search});
    if (error || !search->connection->old)
        return error;
    /* An older server takes one request for each connection. */
    return address_connect(
        key, &(struct address_search){search->owner, false, keep_connection, search->connection});
}

static int try_path(struct search *search, const char *path, bool trust_old)
{
    search->trust_old = trust_old;
    const int error = try_key(search, address_of_path(path), false);
    search->trust_old = false;
    return error;
}

static int try_handover(struct search *search, const char *mount_point)
{
    const int fd = handover_offer(mount_point, ANSWER_MS);
    return fd < 0 ? fd : query_server(search, fd);
}

/*
 * Tries a handover through one mount. A mount whose server has a socket in this network namespace
 * is skipped, because that server would have been found already.
 */
static int try_mount(void *context, const struct mount_entry *mount)
{
    struct search *search = context;
    const bool trusted =
        !mount->owner || mount->owner == geteuid() || mount->owner == search->owner;
    if (!mount->ours || !mount->whole || !trusted ||
        address_is_local(address_of_inode(mount->device, ADDRESS_MOUNT_INODE)) ||
        address_is_local(address_of_path(mount->path)))
        return 0;
    const int error = try_handover(search, mount->path);
    return error == -ENOENT || error == -ETIMEDOUT ? 0 : error ? error : 1;
}

static int find_by_mount(struct search *search)
{
    const uint64_t key = address_of_inode(search->mount.device, ADDRESS_MOUNT_INODE);
    search->owner = search->mount.owner;
    int error = try_key(search, key, false);
    if (error == -ENOENT)
        error = try_path(search, search->lookup->path, true);
    if (error == -ENOENT && !search->refused)
        error = try_key(search, key, true);
    if (error == -ENOENT && !search->refused)
        error = try_handover(search, search->lookup->path);
    return error;
}

static int find_by_disks(struct search *search)
{
    const struct lookup *lookup = search->lookup;
    search->directory = lookup->busy ? lookup->busy : lookup->path;
    namespace_identify(search->directory, &search->identity);
    search->owner = search->identity.owner;
    const uint64_t key = address_of_inode(search->identity.device, search->identity.inode);
    int error = search->identity.directory ? try_key(search, key, false) : -ENOENT;
    if (error == -ENOENT)
        error = try_path(search, search->directory, true);
    for (size_t i = 0; i < search->config.disk_count && error == -ENOENT && !lookup->busy; i++)
        error = try_path(search, search->config.disks[i], false);
    if (error != -ENOENT || !lookup->far || search->refused)
        return error;
    error = try_key(search, key, true);
    if (error != -ENOENT)
        return error;
    error = mounts_each(try_mount, search);
    if (error)
        return error > 0 ? 0 : error;
    const int fd = handover_post(search->directory, POSTED_MS);
    return fd < 0 ? fd : query_server(search, fd);
}

int lookup_server(const struct lookup *lookup, struct connection *connection,
                  struct problem *problem)
{
    struct search search = {.lookup = lookup, .connection = connection, .problem = problem};
    struct problem ignored;
    struct stat status;
    *connection = (struct connection){.reader = malloc(sizeof *connection->reader)};
    if (!connection->reader)
        return problem_set(problem, -ENOMEM, "out of memory.");
    *connection->reader = (struct wire_reader){.fd = -1};
    if (!mounts_get(lookup->path, &search.mount)) {
        search.mount.device = 0;
        /* A config that is being edited, or is gone, still stands for its server. */
        if (!stat(lookup->path, &status) && S_ISREG(status.st_mode) &&
            (config_init(&search.config, lookup->path, &ignored) ||
             config_read(&search.config, &ignored)))
            config_free(&search.config);
    }
    const int error = search.mount.device ? find_by_mount(&search) : find_by_disks(&search);
    config_free(&search.config);
    if (error)
        connection_close(connection);
    return error == -ENOENT && search.refused ? -EACCES : error;
}
