#include <errno.h>
#include <sqlite3.h>
#include <string.h>
#include <sys/resource.h>
#include <unistd.h>

#include "fs/base/bytes.h"
#include "fs/base/text.h"
#include "tools/version.h"
#include "tools/xorfs/cli.h"

static const struct command commands[] = {
    {"init", "CONF [--data K] [--parity M] [--code NAME] [DIR...]", "create a pool",
     "Creates the pool and any missing DIR, and writes CONF. Without DIRs it reads CONF.\n"
     "Parity defaults to 2 (1 below four disks), and data to the rest.",
     OPTION_DATA | OPTION_PARITY | OPTION_CODE, 1, SIZE_MAX, command_init},
    {"mount", "POOL DIR [-f] [-o OPTIONS]", "mount a pool",
     "Returns once DIR is usable. With -o ro, nothing is written to any disk.",
     OPTION_FOREGROUND | OPTION_MOUNT, 2, 2, command_mount},
    {"unmount", "DIR", "commit everything and unmount",
     "Returns once all is committed and the pool is released.", 0, 1, 1, command_unmount},
    {"status", "POOL [--json|--prometheus]", "show the state of a pool and its disks",
     "Changes nothing. Exits with 0 if healthy, 1 if degraded, 4 if data is unreadable.",
     OPTION_JSON | OPTION_PROMETHEUS, 1, 1, command_status},
    {"rebuild", "POOL [--json] [--keep DISK]", "restore what lost disks held",
     "Restores every missing shard and catalog copy. Exits with 4 if something is left.",
     OPTION_JSON | OPTION_KEEP, 1, 1, command_rebuild},
    {"fsck", "POOL [-n] [--json]", "verify every block, and repair",
     "Exits with 0 if clean, 1 if all errors were repaired, 4 if errors remain.",
     OPTION_JSON | OPTION_DRY_RUN, 1, 1, command_fsck},
};

static void print_overview(FILE *stream)
{
    fputs("Usage: xorfs COMMAND [ARGUMENTS]\n\n"
          "Makes a few directories, one on each drive, into a filesystem that survives lost "
          "drives.\n\n",
          stream);
    for (size_t i = 0; i < COUNT(commands); i++)
        fprintf(stream, "  %-14s %s\n", commands[i].name, commands[i].summary);
    fputs("\nPOOL is a config file, any one of the pool's disks, or its mount point.\n"
          "`xorfs COMMAND --help` tells more.\n",
          stream);
}

static const struct command *find_command(const char *name)
{
    for (size_t i = 0; i < COUNT(commands); i++) {
        if (strcmp(name, commands[i].name) == 0)
            return &commands[i];
    }
    return NULL;
}

static int run(const struct command *command, int argc, char **argv)
{
    struct arguments arguments;
    struct problem problem;
    const int error = arguments_parse(command, argc, argv, &arguments, &problem);
    if (error)
        return print_problem(error, &problem);
    if (!(arguments.given & OPTION_HELP))
        return command->run(&arguments);
    printf("Usage: xorfs %s %s\n\n%s\n\n", command->name, command->synopsis, command->details);
    arguments_describe(command);
    return EXIT_CLEAN;
}

static int dispatch(int argc, char **argv)
{
    if (argc < 2) {
        print_overview(stderr);
        return EXIT_USAGE;
    }
    const char *word = argv[1];
    if (!strcmp(word, "--help") || !strcmp(word, "-h") || !strcmp(word, "help")) {
        print_overview(stdout);
        return EXIT_CLEAN;
    }
    if (!strcmp(word, "--version")) {
        printf("xorfs " XORFS_VERSION " (format %d)\n", FORMAT_VERSION);
        return EXIT_CLEAN;
    }
    const struct command *command = find_command(word);
    if (command)
        return run(command, argc - 2, argv + 2);
    /* This is how mount.fuse3 calls it for a line of fstab. */
    if (argc >= 3 && (strchr(word, '/') || access(word, F_OK) == 0))
        return run(find_command("mount"), argc - 1, argv + 1);

    const char *names[COUNT(commands)];
    struct problem problem;
    for (size_t i = 0; i < COUNT(commands); i++)
        names[i] = commands[i].name;
    problem_describe(
        &problem, true,
        "there is no command \"%s\". Did you mean \"%s\"? `xorfs --help` lists them all.", word,
        text_nearest(word, names, COUNT(names)));
    return print_problem(-EINVAL, &problem);
}

int main(int argc, char **argv)
{
    /* A wide pool has many shards open at once. */
    struct rlimit descriptors;
    if (!getrlimit(RLIMIT_NOFILE, &descriptors)) {
        descriptors.rlim_cur = descriptors.rlim_max;
        setrlimit(RLIMIT_NOFILE, &descriptors);
    }
    sqlite3_config(SQLITE_CONFIG_MEMSTATUS, 0);
    const int code = dispatch(argc, argv);
    if (!fflush(stdout) && !ferror(stdout))
        return code;
    fprintf(stderr, "xorfs: cannot write the output: %s\n", strerror(errno));
    return EXIT_TROUBLE;
}
