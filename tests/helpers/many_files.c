/*
 * Usage: many_files create|stat|read|remove DIR FILES FILES_A_DIRECTORY
 * Works on a tree of small files, and fails unless it finds each one as it was made.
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
static void create_files(int directory, unsigned long first, unsigned long count)
{
    for (unsigned long number = first; number < first + count; number++) {
        char name[NAME_SIZE], data[FILE_SIZE];
        snprintf(name, sizeof name, "%08x-%lu", (unsigned)noise_at(1, number), number);
        noise_fill(data, sizeof data, number, 0);
        const int file = openat(directory, name, O_WRONLY | O_CREAT | O_EXCL, 0644);
        if (file < 0 || write(file, data, sizeof data) != sizeof data || close(file))
            err(1, "creating %s", name);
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

int main(int argc, char **argv)
{
    if (argc != 5 || chdir(argv[2]))
        errx(2, "usage: many_files create|stat|read|remove DIR FILES FILES_A_DIRECTORY");
    const unsigned long files = strtoul(argv[3], NULL, 10), each = strtoul(argv[4], NULL, 10);
    int (*const visit)(int, const char *) = strcmp(argv[1], "stat") == 0     ? stat_file
                                            : strcmp(argv[1], "read") == 0   ? read_file
                                            : strcmp(argv[1], "remove") == 0 ? remove_file
                                                                             : NULL;
    if (!each || files % each || (!visit && strcmp(argv[1], "create") != 0))
        errx(2, "name a known job, and a number of files that fills whole directories");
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
    return 0;
}
