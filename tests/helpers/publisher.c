/*
 * Replaces files in the current directory in several ways, and keeps the new ones open and
 * unsynced. Then syncs the directory, says so, and waits for its input to end.
 */
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

static const char text[] = "new\n";

enum {
    SIZE = sizeof text - 1
};

static int must(long result, const char *what)
{
    if (result < 0) {
        perror(what);
        exit(1);
    }
    return (int)result;
}

static int create(const char *name)
{
    return must(open(name, O_RDWR | O_CREAT | O_EXCL, 0644), name);
}

static int fill(int file)
{
    must(pwrite(file, text, SIZE, 0), "write");
    return file;
}

static void by_mapping(void)
{
    const int file = create("mapped.new");
    must(ftruncate(file, SIZE), "truncate");
    char *bytes = mmap(NULL, SIZE, PROT_WRITE, MAP_SHARED, file, 0);
    must(bytes == MAP_FAILED ? -1 : 0, "map");
    memcpy(bytes, text, SIZE);
    must(rename("mapped.new", "mapped"), "rename");
}

static void by_patching(void)
{
    const int file = create("patched.new");
    must(write(file, "????", SIZE), "write");
    must(fsync(file), "sync");
    fill(file);
    must(rename("patched.new", "patched"), "rename");
}

/* Kernels without O_TMPFILE get a link from a name. */
static void by_linking_unnamed(const char *name)
{
    const int unnamed = open(".", O_TMPFILE | O_RDWR, 0644);
    char path[32];
    snprintf(path, sizeof path, "/proc/self/fd/%d", fill(unnamed < 0 ? create("spare") : unnamed));
    must(unlink(name), "unlink");
    must(linkat(AT_FDCWD, path, AT_FDCWD, name, AT_SYMLINK_FOLLOW), "link");
}

int main(void)
{
    fill(create("renamed.new"));
    must(rename("renamed.new", "renamed"), "rename");
    fill(create("backed_up.new"));
    must(rename("backed_up", "backed_up~"), "rename");
    must(rename("backed_up.new", "backed_up"), "rename");
    fill(create("exchanged.new"));
    must(renameat2(AT_FDCWD, "exchanged", AT_FDCWD, "exchanged.new", RENAME_EXCHANGE), "exchange");
    fill(create("linked.new"));
    must(unlink("linked"), "unlink");
    must(link("linked.new", "linked"), "link");
    must(ftruncate(fill(create("truncated.new")), SIZE), "truncate");
    must(rename("truncated.new", "truncated"), "rename");
    by_mapping();
    by_patching();
    by_linking_unnamed("unnamed");
    must(ftruncate(fill(create("sparse")), 1 << 20), "truncate");
    must(fsync(must(open(".", O_RDONLY), "open")), "sync");
    must(write(STDOUT_FILENO, "done\n", 5), "report");
    while (getchar() != EOF)
        continue;
    return 0;
}
