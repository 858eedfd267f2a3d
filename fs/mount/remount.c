#include "fs/mount/remount.h"

#include <errno.h>
#include <string.h>
#include <sys/mount.h>

#include "fs/base/bytes.h"
#include "fs/control/client.h"
#include "fs/control/control.h"
#include "fs/os/mounts.h"

#define ATIME_FLAGS (MS_NOATIME | MS_RELATIME | MS_STRICTATIME)

static const struct {
    const char *name;
    unsigned long clear, set;
} flag_options[] = {
    {"remount", 0, MS_REMOUNT},
    {"ro", 0, MS_RDONLY},
    {"rw", MS_RDONLY, 0},
    {"nosuid", 0, MS_NOSUID},
    {"suid", MS_NOSUID, 0},
    {"nodev", 0, MS_NODEV},
    {"dev", MS_NODEV, 0},
    {"noexec", 0, MS_NOEXEC},
    {"exec", MS_NOEXEC, 0},
    {"sync", 0, MS_SYNCHRONOUS},
    {"async", MS_SYNCHRONOUS, 0},
    {"noatime", ATIME_FLAGS, MS_NOATIME},
    {"relatime", ATIME_FLAGS, MS_RELATIME},
    {"atime", ATIME_FLAGS, MS_RELATIME},
    {"strictatime", ATIME_FLAGS, MS_STRICTATIME},
    {"nodiratime", 0, MS_NODIRATIME},
    {"nosymfollow", 0, 256 /* MS_NOSYMFOLLOW, which older headers lack */},
};

static bool is_word(const char *at, size_t length, const char *word)
{
    return strlen(word) == length && strncmp(at, word, length) == 0;
}

static const char *next_option(const char *at)
{
    at += strcspn(at, ",");
    return at + (*at == ',');
}

static unsigned long apply_options(unsigned long flags, const char *options)
{
    for (const char *at = options; *at; at = next_option(at)) {
        for (size_t i = 0; i < COUNT(flag_options); i++) {
            if (is_word(at, strcspn(at, ","), flag_options[i].name))
                flags = (flags & ~flag_options[i].clear) | flag_options[i].set;
        }
    }
    return flags;
}

bool remount_is_wanted(const char *options)
{
    return apply_options(0, options) & MS_REMOUNT;
}

static bool has_option(const char *options, const char *wanted, size_t length)
{
    for (const char *at = options; *at; at = next_option(at)) {
        if (strcspn(at, ",") == length && strncmp(at, wanted, length) == 0)
            return true;
    }
    return false;
}

/*
 * Refuses a change to an option that FUSE fixes at mount time. mount(8) repeats the options that
 * the mount already has, so those pass.
 */
static int check_fixed_options(const struct mount_entry *entry, const char *options,
                               struct problem *problem)
{
    for (const char *at = options; *at; at = next_option(at)) {
        const size_t length = strcspn(at, ",");
        if ((is_word(at, length, "allow_other") || !strncmp(at, "max_read=", 9)) &&
            !has_option(entry->options, at, length))
            return problem_usage(problem,
                                 "FUSE cannot change %.*s on a remount. Unmount %s, and mount it "
                                 "again.",
                                 (int)length, at, entry->path);
    }
    return 0;
}

static int set_flags(const char *path, unsigned long flags, struct problem *problem)
{
    if (!mount(NULL, path, NULL, MS_REMOUNT | flags, NULL))
        return 0;
    const int error = errno;
    const char *remedy =
        error == EBUSY ? "Close the files that are open for writing (`fuser -vm` lists them)."
                       : "Only root can remount. Unmount it, and mount it with the new options.";
    return problem_set(problem, -error, "cannot remount %s: %s. %s", path, strerror(error), remedy);
}

static int tell_server(struct connection *connection, bool read_only, struct problem *problem)
{
    json_t *result = NULL;
    connection_send(connection,
                    json_pack("{s:s, s:b}", "command", "remount", "read_only", read_only));
    const int code = client_await(&(struct client){0}, connection, &result, problem);
    json_decref(result);
    if (code < 0)
        problem_describe(problem, false, "the server ended during the remount. Mount it again.");
    return code < 0 ? EXIT_FAILED : code;
}

/*
 * Changes the kernel's flags before the server's mode. Only the kernel knows of files that are open
 * for writing, and it must send its dirty pages while the pool still takes them.
 */
static int change(const struct mount_entry *entry, const char *options,
                  struct connection *connection, struct problem *problem)
{
    const unsigned long before = apply_options(0, entry->options) & ~(unsigned long)MS_RDONLY;
    const unsigned long flags = apply_options(before | (entry->read_only ? MS_RDONLY : 0), options);
    if (set_flags(entry->path, flags, problem))
        return EXIT_FAILED;
    const int code = tell_server(connection, flags & MS_RDONLY, problem);
    if (code && flags & MS_RDONLY && !entry->read_only)
        set_flags(entry->path, before, &(struct problem){0});
    return code;
}

int remount_run(const char *directory, const char *options, struct problem *problem)
{
    char path[PATH_MAX];
    struct mount_entry entry;
    struct connection connection = {0};
    int error = client_resolve(directory, path, problem);
    if (!error && !mounts_get(path, &entry))
        error = problem_usage(problem, "no pool is mounted at %s. Leave out \"remount\".", path);
    if (!error)
        error = check_fixed_options(&entry, options, problem);
    if (!error)
        error = lookup_server(&(struct lookup){.path = path}, &connection, problem);
    if (error == -ENOENT || error == -ETIMEDOUT || (!error && connection.old))
        error = problem_set(problem, -ENOTCONN,
                            "the server of %s cannot be reached, or is too old to remount. Unmount "
                            "the pool, and mount it with the new options.",
                            path);
    const int code =
        error ? control_exit_code(error, problem) : change(&entry, options, &connection, problem);
    connection_close(&connection);
    return code;
}
