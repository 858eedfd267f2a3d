/* `xorfs init`: creates a pool, and writes its config. */
#include <errno.h>
#include <string.h>
#include <unistd.h>

#include "fs/base/path.h"
#include "tools/xorfs/cli.h"

static int list_disks(const struct arguments *arguments, struct config *config,
                      struct problem *problem)
{
    for (size_t i = 1; i < arguments->count; i++) {
        char path[PATH_MAX];
        const char *given = arguments->operands[i];
        if (!given[0] || path_absolute(given, path))
            return problem_usage(problem, "\"%.60s\" is no usable path. Name a directory.", given);
        const int error = config_add_disk(config, path, problem);
        if (error)
            return error;
    }
    return 0;
}

/* An existing config may be the only record of another pool, so it must list the same disks. */
static int check_same_disks(const struct arguments *arguments, const struct config *existing,
                            struct problem *problem)
{
    struct config wanted;
    int error = config_init(&wanted, existing->path, problem);
    if (!error)
        error = list_disks(arguments, &wanted, problem);
    bool same = wanted.disk_count == existing->disk_count;
    for (size_t i = 0; i < wanted.disk_count && same; i++)
        same = strcmp(wanted.disks[i], existing->disks[i]) == 0;
    config_free(&wanted);
    if (!error && !same)
        return problem_usage(problem,
                             "%s exists, and lists other disks. Choose another name, or remove the "
                             "file if its pool is gone.",
                             existing->path);
    return error;
}

static int gather_config(const struct arguments *arguments, struct config *config,
                         struct problem *problem)
{
    int error = config_init(config, arguments->operands[0], problem);
    if (error)
        return error;
    if (arguments->count > 1 && access(config->path, F_OK) != 0)
        error = list_disks(arguments, config, problem);
    else if (!(error = config_read(config, problem)) && arguments->count > 1)
        error = check_same_disks(arguments, config, problem);
    if (arguments->data)
        config->data = arguments->data;
    if (arguments->parity)
        config->parity = arguments->parity;
    if (!error && arguments->code)
        error = config_set_code(config, arguments->code, "--code", problem);
    return error;
}

int command_init(const struct arguments *arguments)
{
    const struct pool_options options = pool_defaults(&terminal_listener);
    struct config config;
    struct problem problem;
    /* A file that was written by hand stays as it is, unless the arguments say something new. */
    const bool write = arguments->count > 1 || arguments->given;
    int error = gather_config(arguments, &config, &problem);
    if (!error)
        error = pool_create(&options, &config, write ? config_write : NULL, &problem);
    if (!error) {
        printf("Created a %u+%u %s pool on %zu disks. Mount it with: xorfs mount ", config.data,
               config.parity, config.code, config.disk_count);
        print_escaped(stdout, arguments->operands[0]);
        puts(" DIR");
    }
    config_free(&config);
    return error ? print_problem(error, &problem) : EXIT_CLEAN;
}
