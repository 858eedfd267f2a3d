/* Parses a command's options and operands. */
#include <ctype.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "fs/base/bytes.h"
#include "fs/base/path.h"
#include "tools/xorfs/cli.h"

static const struct option_kind {
    unsigned bit;
    const char *name, *alias, *value, *meaning;
} kinds[] = {
    {OPTION_DATA, "--data", NULL, "K", "data shards in a stripe"},
    {OPTION_PARITY, "--parity", NULL, "M", "parity shards: how many disks may be lost"},
    {OPTION_CODE, "--code", NULL, "NAME", "the erasure code, such as cauchy or gz"},
    {OPTION_JSON, "--json", NULL, NULL, "print the result as JSON"},
    {OPTION_PROMETHEUS, "--prometheus", NULL, NULL, "print metrics for node_exporter"},
    {OPTION_DRY_RUN, "-n", "--dry-run", NULL, "change nothing"},
    {OPTION_YES, "-y", NULL, NULL, "repair, as is the default"},
    {OPTION_PREEN, "-p", "-a", NULL, "the check at boot: read no data, only see that all is there"},
    {OPTION_FOREGROUND, "-f", "--foreground", NULL, "stay in the foreground"},
    {OPTION_MOUNT, "-o", NULL, "OPTIONS", "mount options, such as ro or allow_other"},
    {OPTION_KEEP, "--keep", NULL, "DISK", "if the pool has forked, keep this disk's side"},
    {OPTION_FORCE, "--force", NULL, NULL, "take over a pool that another machine left open"},
    {OPTION_HELP, "--help", "-h", NULL, "show this help"},
};

static bool offers(const struct command *command, const struct option_kind *kind)
{
    return (command->options | OPTION_HELP) & kind->bit;
}

void arguments_describe(const struct command *command)
{
    for (size_t i = 0; i < COUNT(kinds); i++) {
        char form[32];
        snprintf(form, sizeof form, "%s %s", kinds[i].name, kinds[i].value ? kinds[i].value : "");
        if (offers(command, &kinds[i]))
            printf("  %-14s %s\n", form, kinds[i].meaning);
    }
}

/* Also finds a value that is joined to its option, as in --data=4 and -oro. */
static const struct option_kind *find_kind(const struct command *command, const char *word,
                                           const char **value)
{
    for (size_t i = 0; i < COUNT(kinds); i++) {
        const struct option_kind *kind = &kinds[i];
        const size_t length = strlen(kind->name);
        if (!offers(command, kind))
            continue;
        if (strcmp(word, kind->name) == 0 || (kind->alias && strcmp(word, kind->alias) == 0))
            return kind;
        if (kind->value && !strncmp(word, kind->name, length) &&
            (length == 2 || word[length] == '=')) {
            *value = word + length + (length > 2);
            return kind;
        }
    }
    return NULL;
}

static int parse_count(const char *name, const char *text, unsigned max, unsigned *count,
                       struct problem *problem)
{
    char *end;
    const unsigned long number = strtoul(text, &end, 10);
    if (!isdigit((unsigned char)text[0]) || *end || number < 1 || number > max)
        return problem_usage(problem, "%s cannot be \"%s\". Give a whole number from 1 to %u.",
                             name, text, max);
    *count = (unsigned)number;
    return 0;
}

static int take_value(const struct option_kind *kind, const char *value,
                      struct arguments *arguments, struct problem *problem)
{
    const size_t used = strlen(arguments->mount_options);
    const size_t capacity = sizeof arguments->mount_options - used;
    switch (kind->bit) {
    case OPTION_DATA:
        return parse_count(kind->name, value, XC_MAX_SHARDS - 1, &arguments->data, problem);
    case OPTION_PARITY:
        return parse_count(kind->name, value, XC_MAX_PARITY, &arguments->parity, problem);
    case OPTION_CODE:
        arguments->code = value;
        return 0;
    case OPTION_KEEP:
        arguments->keep = value;
        return 0;
    default:
        if ((size_t)snprintf(arguments->mount_options + used, capacity, "%s%s", used ? "," : "",
                             value) >= capacity)
            return problem_usage(problem, "the mount options are too long. Give fewer.");
        return 0;
    }
}

int arguments_parse(const struct command *command, int argc, char **argv,
                    struct arguments *arguments, struct problem *problem)
{
    *arguments = (struct arguments){.operands = argv};
    bool only_operands = false;
    for (int i = 0; i < argc; i++) {
        const char *word = argv[i], *value = NULL;
        if (only_operands || word[0] != '-') {
            arguments->operands[arguments->count++] = argv[i];
            continue;
        }
        if ((only_operands = strcmp(word, "--") == 0))
            continue;
        const struct option_kind *kind = find_kind(command, word, &value);
        if (!kind)
            return problem_usage(problem, "%s has no option %s. Usage: xorfs %s %s", command->name,
                                 word, command->name, command->synopsis);
        arguments->given |= kind->bit;
        if (!kind->value)
            continue;
        if (!value && ++i == argc)
            return problem_usage(problem, "%s needs a value. Write %s %s.", word, word,
                                 kind->value);
        const int error = take_value(kind, value ? value : argv[i], arguments, problem);
        if (error)
            return error;
    }
    if (arguments->given & OPTION_HELP ||
        (arguments->count >= command->operands_min && arguments->count <= command->operands_max))
        return 0;
    return problem_usage(problem, "%s has too %s arguments. Usage: xorfs %s %s", command->name,
                         arguments->count < command->operands_min ? "few" : "many", command->name,
                         command->synopsis);
}

static bool is_number(const char *text)
{
    return text[0] && !text[strspn(text, "0123456789")];
}

int arguments_from_fsck(int argc, char **argv, char **out)
{
    static char known[FSCK_OPTIONS][3] = {"-n", "-y", "-p"};
    bool given[FSCK_OPTIONS] = {false};
    int count = 0, i = 0;
    for (; i < argc && strcmp(argv[i], "--") != 0; i++) {
        const char *word = argv[i];
        const char *rest = word + (word[0] == '-' ? 1 + strspn(word + 1, "nypafTV") : 0);
        if (word[0] != '-' || (*rest && (*rest != 'C' || (rest[1] && !is_number(rest + 1))))) {
            out[count++] = argv[i];
            continue;
        }
        for (size_t j = 0; j < FSCK_OPTIONS; j++)
            given[j] |= strchr(word, known[j][1]) || (known[j][1] == 'p' && strchr(word, 'a'));
        if (strcmp(rest, "C") == 0 && i + 2 < argc && is_number(argv[i + 1]))
            i++;
    }
    for (size_t j = 0; j < FSCK_OPTIONS; j++) {
        if (given[j])
            out[count++] = known[j];
    }
    while (i < argc)
        out[count++] = argv[i++];
    return count;
}

int operand_path(const struct arguments *arguments, size_t index, char path[PATH_MAX],
                 struct problem *problem)
{
    const char *given = arguments->operands[index];
    if (!given[0] || path_absolute(given, path))
        return problem_usage(problem, "\"%.60s\" is no usable path. Name a directory.", given);
    return 0;
}
