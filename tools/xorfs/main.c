/*
 * `xorfs`: the table of commands, their help, and the dispatch. The same program serves as the
 * helper that mount(8), umount(8) and fsck(8) run.
 */
#include <errno.h>
#include <sqlite3.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <unistd.h>

#include "fs/base/bytes.h"
#include "fs/base/text.h"
#include "fs/mount/tuning.h"
#include "tools/version.h"
#include "tools/xorfs/cli.h"

#define DISK "disk"
#define RESUMABLE "It can be stopped and run again."

static const struct command commands[] = {
    {"init", "CONF [--data K] [--parity M] [--code NAME] [DIR...]", "create a pool",
     "Creates the pool and any missing DIR, and writes CONF. Without DIRs it reads CONF.\n"
     "Parity defaults to 2 (1 below four disks), and data to the rest.",
     OPTION_DATA | OPTION_PARITY | OPTION_CODE, 1, SIZE_MAX, command_init},
    {"mount", "POOL DIR [-f] [-o OPTIONS]", "mount a pool",
     "Returns once DIR is usable. With -o ro, nothing is written to any disk.",
     OPTION_FOREGROUND | OPTION_MOUNT | OPTION_FORCE, 2, 2, command_mount},
    {"unmount", "DIR", "commit everything and unmount",
     "Returns once all is committed and the pool is released.", 0, 1, 1, command_unmount},
    {"status", "POOL [--json|--prometheus]", "show the state of a pool and its disks",
     "Changes nothing. Exits with 0 if healthy, 1 if degraded, 4 if data is unreadable.",
     OPTION_JSON | OPTION_FORCE | OPTION_PROMETHEUS, 1, 1, command_status},
    {"rebuild", "POOL [--json] [--keep DISK]", "rebuild what lost disks held",
     "Rebuilds every missing shard and catalog copy. Exits with 4 if something is left.",
     OPTION_JSON | OPTION_FORCE | OPTION_KEEP, 1, 1, command_rebuild},
    {"fsck", "POOL [-n|-y|-p] [--json]", "verify every block, and repair",
     "Exits with 0 if clean, 1 if all errors were repaired, 4 if errors remain.\n"
     "With -p it reads no data, and exits with 0 if every file is readable, else with 4.",
     OPTION_JSON | OPTION_FORCE | OPTION_DRY_RUN | OPTION_YES | OPTION_PREEN, 1, 1, command_fsck},
    {"disk add", "POOL DIR [--json]", "give a pool one more disk",
     "Makes DIR a disk, and updates CONF. New data uses it at once; `xorfs restripe` spreads\n"
     "the old. For a disk that is being removed, it calls that off.",
     OPTION_JSON | OPTION_FORCE, 2, 2, command_disk_add},
    {"disk remove", "POOL DIR [--json]", "move the data off a disk, and take it out",
     "The other disks must have the free space, and be enough for the code. Updates "
     "CONF.\n" RESUMABLE,
     OPTION_JSON | OPTION_FORCE, 2, 2, command_disk_remove},
    {"disk replace", "POOL OLD NEW [--json]", "put a new disk in the place of another",
     "Copies OLD if it works, and otherwise rebuilds it. Updates CONF. For a new drive at the\n"
     "old path, name that twice. " RESUMABLE,
     OPTION_JSON | OPTION_FORCE, 3, 3, command_disk_replace},
    {"restripe", "POOL [--data K] [--parity M] [--code NAME] [--json]",
     "change the code, and even out the disks",
     "Rewrites existing data to that code, and updates CONF. What is not given stays; with no\n"
     "option at all, the code is the one in CONF. " RESUMABLE,
     OPTION_DATA | OPTION_PARITY | OPTION_CODE | OPTION_JSON | OPTION_FORCE, 1, 1,
     command_restripe},
    {"compact", "POOL [--json]", "reclaim dead space and defragment now",
     "A mounted pool does this by itself, but leaves more. " RESUMABLE, OPTION_JSON | OPTION_FORCE,
     1, 1, command_compact},
    {"extract", "POOL PATH DEST [--json]", "copy files out, without mounting",
     "Copies PATH (/ is the pool's root) as DEST, which must be new or an empty directory.\n"
     "Salvages what it can, lists the rest, and then exits with 4.",
     OPTION_JSON | OPTION_FORCE, 3, 3, command_extract},
    {"map", "POOL PATH [--json]", "draw which disks hold a file",
     "PATH starts at the pool's root. Each row is the file's part in one segment.",
     OPTION_JSON | OPTION_FORCE, 2, 2, command_map},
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

static bool asks_for_help(const char *word)
{
    return !strcmp(word, "--help") || !strcmp(word, "-h") || !strcmp(word, "help");
}

static bool is_disk_command(const struct command *command)
{
    return !strncmp(command->name, DISK " ", sizeof DISK);
}

static int suggest(const char *word, bool among_disk_commands)
{
    const char *names[COUNT(commands) + 1] = {DISK};
    size_t count = !among_disk_commands;
    for (size_t i = 0; i < COUNT(commands); i++) {
        if (!among_disk_commands || is_disk_command(&commands[i]))
            names[count++] = commands[i].name;
    }
    char disk_command[64];
    snprintf(disk_command, sizeof disk_command, DISK " %s", word);
    struct problem problem;
    problem_describe(
        &problem, true,
        "there is no command \"%s\". Did you mean \"%s\"? `xorfs --help` lists them all.", word,
        find_command(disk_command) ? disk_command : text_nearest(word, names, count));
    return print_problem(-EINVAL, &problem);
}

static void print_disk_overview(FILE *stream)
{
    fputs("Usage: xorfs " DISK " COMMAND POOL DIR...\n\n", stream);
    for (size_t i = 0; i < COUNT(commands); i++) {
        if (is_disk_command(&commands[i]))
            fprintf(stream, "  xorfs %s %s\n      %s\n", commands[i].name, commands[i].synopsis,
                    commands[i].summary);
    }
    fputs("\nAll work on a mounted pool too. `xorfs " DISK " COMMAND --help` tells more.\n",
          stream);
}

static int run_disk(int argc, char **argv)
{
    if (!argc || asks_for_help(argv[0])) {
        print_disk_overview(argc ? stdout : stderr);
        return argc ? EXIT_CLEAN : EXIT_USAGE;
    }
    char name[64];
    snprintf(name, sizeof name, DISK " %s", argv[0]);
    const struct command *command = find_command(name);
    return command ? run(command, argc - 1, argv + 1) : suggest(name, true);
}

static int run_as_fsck(int argc, char **argv)
{
    char **words = malloc(((size_t)argc + FSCK_OPTIONS) * sizeof *words);
    if (!words)
        return EXIT_FAILED;
    const int code = run(find_command("fsck"), arguments_from_fsck(argc, argv, words), words);
    free(words);
    return code;
}

static int dispatch(int argc, char **argv)
{
    /* fsck(8) runs fsck.TYPE, and the type in fstab is xorfs or fuse.xorfs. */
    if (argc && !strncmp(basename(argv[0]), "fsck.", strlen("fsck.")))
        return run_as_fsck(argc - 1, argv + 1);
    if (argc && !strncmp(basename(argv[0]), "umount.", strlen("umount.")))
        return command_umount_helper(argc, argv);
    if (argc < 2) {
        print_overview(stderr);
        return EXIT_USAGE;
    }
    const char *word = argv[1];
    if (asks_for_help(word)) {
        print_overview(stdout);
        return EXIT_CLEAN;
    }
    if (!strcmp(word, "--version")) {
        printf("xorfs " XORFS_VERSION " (format %d)\n", CATALOG_FORMAT);
        return EXIT_CLEAN;
    }
    if (!strcmp(word, DISK))
        return run_disk(argc - 2, argv + 2);
    const struct command *command = find_command(word);
    if (command)
        return run(command, argc - 2, argv + 2);
    /* This is how mount.fuse3 calls it for a line of fstab. */
    if (argc >= 3 && (strchr(word, '/') || access(word, F_OK) == 0))
        return run(find_command("mount"), argc - 1, argv + 1);
    return suggest(word, false);
}

int main(int argc, char **argv)
{
    /* A wide pool has many shards open at once. */
    struct rlimit descriptors;
    if (!getrlimit(RLIMIT_NOFILE, &descriptors)) {
        descriptors.rlim_cur = descriptors.rlim_max;
        setrlimit(RLIMIT_NOFILE, &descriptors);
    }
    /*
     * With this ignored, a limit on file sizes makes a disk look full, and does not end the
     * process.
     */
    signal(SIGXFSZ, SIG_IGN);
    tuning_for_process();
    sqlite3_config(SQLITE_CONFIG_MEMSTATUS, 0);
    const int code = dispatch(argc, argv);
    if (!fflush(stdout) && !ferror(stdout))
        return code;
    fprintf(stderr, "xorfs: cannot write the output: %s\n", strerror(errno));
    return EXIT_FAILED;
}
