/* Usage: seek_dirty FILE. Writes into holes and seeks over them, until the filesystem fails. */
#include <err.h>
#include <fcntl.h>
#include <unistd.h>

int main(int argc, char **argv)
{
    static char data[1 << 20];
    const int file = argc == 2 ? open(argv[1], O_RDWR | O_CREAT, 0644) : -1;
    if (file < 0)
        errx(2, "usage: seek_dirty FILE");
    while (!ftruncate(file, 0) && pwrite(file, data, sizeof data, 0) > 0 &&
           lseek(file, 0, SEEK_DATA) == 0)
        continue;
    err(1, "%s", argv[1]);
}
