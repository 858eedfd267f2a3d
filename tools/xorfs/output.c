/* Printing that all commands share: problems, events, sizes, and the fields of JSON results. */
#include <stdlib.h>

#include "fs/base/bytes.h"
#include "fs/base/text.h"
#include "fs/control/control.h"
#include "tools/xorfs/cli.h"

void print_escaped(FILE *stream, const char *text)
{
    char *printable = text_printable(text);
    fputs(printable ? printable : "?", stream);
    free(printable);
}

static void print_line(const char *prefix, const char *text)
{
    flockfile(stderr);
    fputs(prefix, stderr);
    print_escaped(stderr, text);
    fputc('\n', stderr);
    funlockfile(stderr);
}

static void hear(void *context, enum event event, const char *text)
{
    (void)context;
    print_line(event == EVENT_WARNING ? "xorfs: warning: " : "xorfs: ", text);
}

const struct listener terminal_listener = {hear, NULL};

int print_problem(int error, const struct problem *problem)
{
    print_line("xorfs: ", problem->text);
    return control_exit_code(error, problem);
}

struct size_text size_text(uint64_t bytes)
{
    static const char *const units[] = {"B", "KiB", "MiB", "GiB", "TiB", "PiB"};
    struct size_text out;
    double value = (double)bytes;
    size_t unit = 0;
    for (; value >= 1024 && unit + 1 < COUNT(units); unit++)
        value /= 1024;
    snprintf(out.text, sizeof out.text, "%.*f %s", unit > 0, value, units[unit]);
    return out;
}

uint64_t field_number(const json_t *object, const char *key)
{
    return (uint64_t)json_integer_value(json_object_get(object, key));
}

const char *field_text(const json_t *object, const char *key)
{
    const char *text = json_string_value(json_object_get(object, key));
    return text ? text : "";
}

static void print_list(const json_t *list, const char *heading)
{
    if (json_array_size(list))
        printf("\n%s\n", heading);
    for (size_t i = 0; i < json_array_size(list); i++) {
        const char *text = json_string_value(json_array_get(list, i));
        fputs("  ", stdout);
        print_escaped(stdout, text ? text : "");
        putchar('\n');
    }
}

void print_notes(const json_t *result)
{
    print_list(json_object_get(result, "notes"), "Notes:");
    print_list(json_object_get(result, "lost_files"), "Files with data that cannot be read:");
}
