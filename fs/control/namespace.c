#include "fs/control/namespace.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>

#include "fs/admin/jobs.h"
#include "fs/base/bytes.h"
#include "fs/base/hash.h"
#include "fs/base/path.h"

/* The arguments of jobs that are paths outside the pool. */
static const struct {
    const char *command, *key;
} external_paths[] = {{"disk add", "path"},
                      {"disk remove", "path"},
                      {"disk replace", "old"},
                      {"disk replace", "new"},
                      {"extract", "destination"}};

bool namespace_identify(const char *path, struct identity *identity)
{
    struct statx status;
    *identity = (struct identity){0};
    if (statx(AT_FDCWD, path, AT_STATX_DONT_SYNC, STATX_TYPE | STATX_UID | STATX_INO, &status))
        return false;
    *identity = (struct identity){.device = makedev(status.stx_dev_major, status.stx_dev_minor),
                                  .inode = status.stx_ino,
                                  .owner = status.stx_uid,
                                  .directory = S_ISDIR(status.stx_mode)};
    return true;
}

json_int_t namespace_id(void)
{
    struct identity space, root;
    namespace_identify("/proc/self/ns/mnt", &space);
    namespace_identify("/", &root);
    const uint64_t all[] = {space.inode, root.device, root.inode};
    return (json_int_t)hash64(all, sizeof all, 0);
}

/*
 * Hashes what a path leads to. If it does not exist yet, its nearest existing ancestor stands in.
 */
static json_int_t fingerprint(const char *path)
{
    char known[PATH_MAX];
    struct identity identity;
    path_copy(known, path);
    while (!namespace_identify(known, &identity) && path_up(known))
        continue;
    const uint64_t all[] = {identity.device, identity.inode, strlen(known)};
    return (json_int_t)hash64(all, sizeof all, 0);
}

static bool get_external_path(const json_t *request, size_t index, char path[PATH_MAX])
{
    struct problem problem;
    const char *command = json_string_value(json_object_get(request, "command"));
    return command && strcmp(command, external_paths[index].command) == 0 &&
           !job_get_path(request, external_paths[index].key, path, &problem);
}

void namespace_attach(json_t *request)
{
    char path[PATH_MAX];
    json_t *seen = json_object();
    for (size_t i = 0; i < COUNT(external_paths); i++) {
        if (get_external_path(request, i, path))
            json_object_set_new(seen, external_paths[i].key, json_integer(fingerprint(path)));
    }
    json_object_set_new(request, "seen", seen);
}

int namespace_check(const json_t *request, bool confined, struct problem *problem)
{
    char path[PATH_MAX];
    for (size_t i = 0; i < COUNT(external_paths); i++) {
        const json_t *seen =
            json_object_get(json_object_get(request, "seen"), external_paths[i].key);
        if (get_external_path(request, i, path) &&
            (confined || (seen && json_integer_value(seen) != fingerprint(path))))
            return problem_usage(problem,
                                 "the pool is served from another mount namespace, where %s may "
                                 "be another directory. Run the command there.",
                                 path);
    }
    return 0;
}
