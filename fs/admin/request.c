/* The arguments in a job's request. */
#include <errno.h>
#include <unistd.h>

#include "fs/admin/jobs.h"
#include "fs/base/path.h"

json_t *job_path(const char *path)
{
    json_t *text = json_string(path), *bytes = text ? NULL : json_array();
    for (size_t i = 0; bytes && path[i]; i++) {
        if (json_array_append_new(bytes, json_integer((unsigned char)path[i]))) {
            json_decref(bytes);
            return NULL;
        }
    }
    return text ? text : bytes;
}

int job_get_path(const json_t *request, const char *key, char path[PATH_MAX],
                 struct problem *problem)
{
    const json_t *value = json_object_get(request, key);
    char bytes[PATH_MAX] = "";
    for (size_t i = 0; json_array_size(value) < PATH_MAX && i < json_array_size(value); i++)
        bytes[i] = (char)json_integer_value(json_array_get(value, i));
    const char *text = json_is_string(value) ? json_string_value(value) : bytes;
    if (text[0] != '/' || path_join("/", text, path))
        return problem_usage(problem, "the request's \"%s\" is no absolute path", key);
    return 0;
}

int job_restripe_as(const char *config_path, json_t *request, struct problem *problem)
{
    if (json_object_get(request, "data") || json_object_get(request, "parity") ||
        json_object_get(request, "code") || access(config_path, F_OK))
        return 0;
    struct config config;
    int error = config_init(&config, config_path, problem);
    if (!error)
        error = config_read(&config, problem);
    if (!error && config.data)
        error = json_object_set_new(request, "data", json_integer(config.data)) ? -ENOMEM : 0;
    if (!error && config.parity)
        error = json_object_set_new(request, "parity", json_integer(config.parity)) ? -ENOMEM : 0;
    if (!error && config.code[0])
        error = json_object_set_new(request, "code", json_string(config.code)) ? -ENOMEM : 0;
    config_free(&config);
    return error == -ENOMEM ? pool_explain(error, "read the config", problem) : error;
}
