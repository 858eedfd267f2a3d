/* Any bytes as a label, and as a marker's name. What is accepted must survive being rewritten. */
#include <errno.h>
#include <string.h>

#include "fs/disk/label.h"
#include "tests/fuzz/fuzz.h"

static void check_round_trip(const struct label *label)
{
    char text[LABEL_MAX], name[LABEL_MARKER_MAX];
    struct label from_text, from_name;
    require(label_parse(text, label_format(label, text), &from_text) == 0);
    label_marker_format(label, name);
    require(label_marker_parse(name, &from_name));
    require(id_equal(&label->pool, &from_text.pool) && id_equal(&label->disk, &from_text.disk));
    require(id_equal(&label->pool, &from_name.pool) && id_equal(&label->disk, &from_name.disk));
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct label label;
    const int error = label_parse((const char *)data, size, &label);
    require(!error || error == -EBADMSG || error == -EPROTONOSUPPORT);
    if (!error)
        check_round_trip(&label);
    char *name = strndup((const char *)data, size);
    if (name && label_marker_parse(name, &label))
        check_round_trip(&label);
    free(name);
    return 0;
}
