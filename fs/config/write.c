/* Writing a config file, atomically and with a backup of the old one. */
#include "fs/config/config.h"

#include <errno.h>
#include <fcntl.h>
#include <jansson.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "fs/base/path.h"
#include "fs/config/text.h"

/* Paths below the file's folder are written relative to it, so the folder can be moved whole. */
static json_t *path_entry(const char *folder, const char *path)
{
    const char *text = path;
    if (folder[1] && path_within(path, folder) && path[strlen(folder)])
        text = path + strlen(folder) + 1;
    const bool padded = config_text_padded(text);
    const bool dotted = text[0] != '/' && (padded || text[0] == '~' || text[0] == '$');
    return json_sprintf("%s%s%s", dotted ? "./" : "", text, padded ? "/" : "");
}

static json_t *to_json(const struct config *config, const char *folder)
{
    json_t *disks = json_array(), *root = json_pack("{s:o}", "disks", disks);
    int failed = !root;
    for (size_t i = 0; i < config->disk_count && !failed; i++)
        failed = json_array_append_new(disks, path_entry(folder, config->disks[i]));
    if (config->data)
        failed |= json_object_set_new(root, "data", json_integer(config->data));
    if (config->parity)
        failed |= json_object_set_new(root, "parity", json_integer(config->parity));
    if (config->code[0])
        failed |= json_object_set_new(root, "code", json_string(config->code));
    failed |= json_object_set_new(root, "auto_replace", json_boolean(config->auto_replace));
    if (config->timeout != CONFIG_DEFAULT_TIMEOUT)
        failed |= json_object_set_new(root, "timeout", json_integer(config->timeout));
    if (config->on_event[0])
        failed |= json_object_set_new(root, "on_event", path_entry(folder, config->on_event));
    if (failed)
        json_decref(root);
    return failed ? NULL : root;
}

/* Writes a new file beside `like`, with its owner and mode, and renames it to `path`. */
static int replace_file(const char *path, const char *like, const char *bytes, size_t size)
{
    char fresh[PATH_MAX + 16];
    snprintf(fresh, sizeof fresh, "%s.XXXXXX", path);
    const int fd = mkostemp(fresh, O_CLOEXEC);
    if (fd < 0)
        return -errno;
    struct stat old = {.st_mode = 0644};
    if (stat(like, &old) == 0)
        (void)!fchown(fd, old.st_uid, old.st_gid);
    fchmod(fd, old.st_mode & 0666);
    int error = io_posix.write(&io_posix, fd, bytes, size, 0);
    if (!error && (fsync(fd) || rename(fresh, path)))
        error = -errno;
    close(fd);
    if (error)
        unlink(fresh);
    return error;
}

static int keep_backup(const char *path)
{
    const int fd = open(path, O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return errno == ENOENT ? 0 : -errno;
    char backup[PATH_MAX + 8];
    snprintf(backup, sizeof backup, "%s.bak", path);
    char *bytes = malloc(CONFIG_MAX_SIZE);
    const ssize_t size = bytes ? io_posix.read(&io_posix, fd, bytes, CONFIG_MAX_SIZE, 0) : -ENOMEM;
    const int error = size < 0 ? (int)size : replace_file(backup, path, bytes, (size_t)size);
    free(bytes);
    close(fd);
    return error;
}

int config_write(const struct config *config, struct problem *problem)
{
    char folder[PATH_MAX];
    path_copy(folder, config->path);
    path_up(folder);
    json_t *root = to_json(config, folder);
    char *json = root ? json_dumps(root, JSON_INDENT(2)) : NULL, *text = NULL;
    const int size = json ? asprintf(&text, "%s\n", json) : -1;
    json_decref(root);
    free(json);
    if (size < 0)
        return problem_usage(problem, "cannot write %s: a path is not UTF-8. Rename it.",
                             config->path);
    int error = keep_backup(config->path);
    if (!error)
        error = replace_file(config->path, config->path, text, (size_t)size);
    free(text);
    const int fd = error ? -1 : open(folder, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (fd >= 0) {
        error = io_posix.sync(&io_posix, fd);
        close(fd);
    }
    if (error)
        return problem_usage(problem, "cannot write %s: %s. Use a folder that you can write to.",
                             config->path, strerror(-error));
    return 0;
}
