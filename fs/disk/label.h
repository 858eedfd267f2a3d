/* What makes a directory a disk: its label, and an empty marker file whose name repeats it. */
#ifndef XORFS_DISK_LABEL_H
#define XORFS_DISK_LABEL_H

#include <stddef.h>

#include "fs/base/id.h"

#define LABEL_FILE "label.json"
#define SHARDS_FOLDER "shards"

enum {
    LABEL_VERSION = 1,
    LABEL_MAX = 4096,
    LABEL_MARKER_MAX = 80
};

struct label {
    struct id pool, disk;
};

/* Returns the length of the text. */
size_t label_format(const struct label *label, char text[LABEL_MAX]);

/* -EBADMSG if it is damaged, -EPROTONOSUPPORT if it is of a newer format. */
int label_parse(const char *text, size_t size, struct label *label);

void label_marker_format(const struct label *label, char name[LABEL_MARKER_MAX]);
bool label_marker_parse(const char *name, struct label *label);

#endif
