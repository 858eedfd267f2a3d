/*
 * Usage: many_files create|stat|read|scatter|remove DIR FILES FILES_A_DIRECTORY
 * Works on a tree of small files, and fails unless it finds each one as it was made.
 * `scatter` renames one file in twenty and back, each far from the last.
 */
#include <dirent.h>
#include <err.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "tests/support/noise.h"

enum {
    FILE_SIZE = 100,
    NAME_SIZE = 32
};

/* Names come in no order, as those of a real tree do. */
static void name_file(char name[NAME_SIZE], unsigned long number)
{
    snprintf(name, NAME_SIZE, "%08x-%lu", (unsigned)noise_at(1, number), number);
}

static void create_files(int directory, unsigned long first, unsigned long count)
{
    for (unsigned long number = first; number < first + count; number++) {
        char name[NAME_SIZE], data[FILE_SIZE];
        name_file(name, number);
        noise_fill(data, sizeof data, number, 0);
        const int file = openat(directory, name, O_WRONLY | O_CREAT | O_EXCL, 0644);
        if (file < 0 || write(file, data, sizeof data) != sizeof data || close(file))
            err(1, "creating %s", name);
    }
}

static void scatter_changes(unsigned long files, unsigned long each)
{
    for (unsigned long step = 0; step < files / 20; step++) {
        const unsigned long number = (unsigned long)(noise_at(2, step) % files);
        char name[NAME_SIZE], path[2 * NAME_SIZE];
        name_file(name, number);
        snprintf(path, sizeof path, "%lu/%s", number / each * each, name);
        if (rename(path, "moved") || rename("moved", path))
            err(1, "renaming %s", path);
    }
}

static int stat_file(int directory, const char *name)
{
    struct stat status;
    return fstatat(directory, name, &status, 0) || status.st_size != FILE_SIZE;
}

static int read_file(int directory, const char *name)
{
    char wanted[FILE_SIZE], got[FILE_SIZE + 1];
    noise_fill(wanted, sizeof wanted, strtoul(name + sizeof "00000000", NULL, 10), 0);
    const int file = openat(directory, name, O_RDONLY);
    return file < 0 || read(file, got, sizeof got) != FILE_SIZE || close(file) ||
           memcmp(got, wanted, FILE_SIZE) != 0;
}

static int remove_file(int directory, const char *name)
{
    return unlinkat(directory, name, 0);
}

static void visit_files(DIR *directory, unsigned long count, int (*visit)(int, const char *))
{
    unsigned long found = 0;
    for (const struct dirent *entry; (entry = readdir(directory));) {
        if (entry->d_name[0] == '.')
            continue;
        if (visit(dirfd(directory), entry->d_name))
            err(1, "%s is wrong", entry->d_name);
        found++;
    }
    if (found != count)
        errx(1, "found %lu files, not %lu", found, count);
}

/* Without `visit` it creates them. */
static void each_directory(unsigned long files, unsigned long each, int (*visit)(int, const char *))
{
    for (unsigned long first = 0; first < files; first += each) {
        char name[NAME_SIZE];
        snprintf(name, sizeof name, "%lu", first);
        DIR *directory = !visit && mkdir(name, 0755) ? NULL : opendir(name);
        if (!directory)
            err(1, "directory %s", name);
        if (visit)
            visit_files(directory, each, visit);
        else
            create_files(dirfd(directory), first, each);
        closedir(directory);
        if (visit == remove_file && rmdir(name))
            err(1, "removing %s", name);
    }
}

int main(int argc, char **argv)
{
    if (argc != 5 || chdir(argv[2]))
        errx(2, "usage: many_files JOB DIR FILES FILES_A_DIRECTORY");
    const unsigned long files = strtoul(argv[3], NULL, 10), each = strtoul(argv[4], NULL, 10);
    if (!each || files % each)
        errx(2, "the files must fill whole directories");
    if (strcmp(argv[1], "create") == 0)
        each_directory(files, each, NULL);
    else if (strcmp(argv[1], "stat") == 0)
        each_directory(files, each, stat_file);
    else if (strcmp(argv[1], "read") == 0)
        each_directory(files, each, read_file);
    else if (strcmp(argv[1], "remove") == 0)
        each_directory(files, each, remove_file);
    else if (strcmp(argv[1], "scatter") == 0)
        scatter_changes(files, each);
    else
        errx(2, "%s is no job", argv[1]);
    return 0;
}
