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

static void checksum(const struct label *label, char text[SUM_TEXT])
{
    char fields[128];
    const int length = snprintf(fields, sizeof fields, "%d %s %s", LABEL_VERSION,
                                id_format(&label->pool).text, id_format(&label->disk).text);
    snprintf(text, SUM_TEXT, "%016" PRIx64, hash64(fields, (size_t)length, 0));
}

size_t label_format(const struct label *label, char text[LABEL_MAX])
{
    char sum[SUM_TEXT];
    checksum(label, sum);
    return (size_t)snprintf(
        text, LABEL_MAX,
        "{\"format\": %d, \"pool\": \"%s\", \"disk\": \"%s\", \"checksum\": \"%s\"}\n",
        LABEL_VERSION, id_format(&label->pool).text, id_format(&label->disk).text, sum);
}

/* Whether all but the stated format is as this version writes it. */
static bool read_fields(json_t *root, struct label *label)
{
    const char *pool = NULL, *disk = NULL, *stated = NULL;
    char sum[SUM_TEXT];
    if (json_unpack(root, "{s:s, s:s, s:s}", "pool", &pool, "disk", &disk, "checksum", &stated) ||
        !id_parse(pool, &label->pool) || !id_parse(disk, &label->disk))
        return false;
    checksum(label, sum);
    return strcmp(sum, stated) == 0;
}

/*
 * A later format may change every other field, and must not be "repaired" into this one. But a
 * higher format number beside a valid checksum of this version is only corruption.
 */
int label_parse(const char *text, size_t size, struct label *label)
{
    json_t *root = json_loadb(text, size, JSON_REJECT_DUPLICATES, NULL);
    const json_int_t format = json_integer_value(json_object_get(root, "format"));
    const bool sound = read_fields(root, label);
    json_decref(root);
    if (sound)
        return format == LABEL_VERSION ? 0 : -EBADMSG;
    return format > LABEL_VERSION ? -EPROTONOSUPPORT : -EBADMSG;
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
