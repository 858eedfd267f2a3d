#include "fs/disk/label.h"

#include <errno.h>
#include <inttypes.h>
#include <jansson.h>
#include <stdio.h>
#include <string.h>

#include "fs/base/hash.h"

#define MARKER_PREFIX "xorfs-"

enum {
    SUM_TEXT = 17
};

static void checksum(long long format, const struct label *label, char text[SUM_TEXT])
{
    char fields[128];
    const int length = snprintf(fields, sizeof fields, "%lld %s %s", format,
                                id_format(&label->pool).text, id_format(&label->disk).text);
    snprintf(text, SUM_TEXT, "%016" PRIx64, hash64(fields, (size_t)length, 0));
}

size_t label_format(const struct label *label, char text[LABEL_MAX])
{
    char sum[SUM_TEXT];
    checksum(FORMAT_VERSION, label, sum);
    return (size_t)snprintf(
        text, LABEL_MAX,
        "{\"format\": %d, \"pool\": \"%s\", \"disk\": \"%s\", \"checksum\": \"%s\"}\n",
        FORMAT_VERSION, id_format(&label->pool).text, id_format(&label->disk).text, sum);
}

int label_parse(const char *text, size_t size, struct label *label)
{
    json_t *root = json_loadb(text, size, JSON_REJECT_DUPLICATES, NULL);
    json_int_t format = 0;
    const char *pool = NULL, *disk = NULL, *stated = NULL;
    int error = -EBADMSG;
    if (json_unpack(root, "{s:I, s:s, s:s, s:s}", "format", &format, "pool", &pool, "disk", &disk,
                    "checksum", &stated) == 0 &&
        format >= 1 && id_parse(pool, &label->pool) && id_parse(disk, &label->disk)) {
        char sum[SUM_TEXT];
        checksum(format, label, sum);
        if (strcmp(sum, stated) == 0)
            error = format > FORMAT_VERSION ? -EPROTONOSUPPORT : 0;
    }
    json_decref(root);
    return error;
}

void label_marker_format(const struct label *label, char name[LABEL_MARKER_MAX])
{
    snprintf(name, LABEL_MARKER_MAX, MARKER_PREFIX "%s-%s", id_format(&label->pool).text,
             id_format(&label->disk).text);
}

bool label_marker_parse(const char *name, struct label *label)
{
    const size_t prefix = strlen(MARKER_PREFIX);
    return strlen(name) == prefix + 2 * ID_DIGITS + 1 && !strncmp(name, MARKER_PREFIX, prefix) &&
           id_parse(name + prefix, &label->pool) &&
           id_parse(name + prefix + ID_DIGITS + 1, &label->disk);
}
