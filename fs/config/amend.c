#include "fs/config/amend.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static bool find_disk(const struct config *config, const char *path, const char *alias,
                      size_t *index)
{
    for (*index = 0; *index < config->disk_count; ++*index) {
        const char *listed = config->disks[*index];
        if (strcmp(listed, path) == 0 || (alias && strcmp(listed, alias) == 0))
            return true;
    }
    return false;
}

static bool amend_code(struct config *config, const struct amendment *amendment)
{
    if (!amendment->code ||
        (config->data == amendment->data && config->parity == amendment->parity &&
         strcmp(config->code, amendment->code) == 0))
        return false;
    config->data = amendment->data;
    config->parity = amendment->parity;
    snprintf(config->code, sizeof config->code, "%s", amendment->code);
    return true;
}

/* Returns whether anything changed, or an error. */
static int apply(struct config *config, const struct amendment *amendment, struct problem *problem)
{
    bool changed = amend_code(config, amendment);
    size_t at;
    if (amendment->drop && find_disk(config, amendment->drop, amendment->drop_alias, &at)) {
        free(config->disks[at]);
        config->disk_count--;
        memmove(&config->disks[at], &config->disks[at + 1],
                (config->disk_count - at) * sizeof *config->disks);
        changed = true;
    }
    if (!amendment->add || find_disk(config, amendment->add, amendment->add_alias, &at))
        return changed;
    const int error = config_add_disk(config, amendment->add, problem);
    return error ? error : 1;
}

int amend_file(const char *path, const struct amendment *amendment, struct problem *problem)
{
    struct config config;
    int result = config_init(&config, path, problem);
    if (!result)
        result = config_read(&config, problem);
    if (!result)
        result = apply(&config, amendment, problem);
    if (result > 0)
        result = config_write(&config, problem);
    config_free(&config);
    return result;
}

int amend_config(struct config *config, const struct amendment *amendment, struct problem *problem)
{
    const bool has_file = config->path[0] && (access(config->path, F_OK) == 0 || errno != ENOENT);
    int result = has_file ? amend_file(config->path, amendment, problem) : 0;
    if (!result)
        result = apply(config, amendment, problem);
    return result < 0 ? result : 0;
}
