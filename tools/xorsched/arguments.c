#include "tools/xorsched/cli.h"

#include <ctype.h>
#include <errno.h>
#include <getopt.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

enum key {
    KEY_CODE,
    KEY_DATA,
    KEY_PARITY,
    KEY_W,
    KEY_MATRIX,
    KEY_LOST,
    KEY_COST,
    KEY_CROSSOVER,
    KEY_METHOD,
    KEY_DEPTH,
    KEY_THRESHOLD,
    KEY_INTERMEDIATES,
    KEY_INPUTS_ONLY,
    KEY_ORDER,
    KEY_JSON,
    KEY_DOT,
    KEY_C,
    KEY_SECONDS,
    KEY_SEED,
    KEY_COUNT,
};

enum {
    SCHEDULERS = COMMAND_SCHEDULE | COMMAND_COMPARE,
    ALL_COMMANDS = COMMAND_MATRIX | SCHEDULERS,
    FIRST_LONG = 256, /* getopt's value for key 0, clear of all letters */
    MAX_SECONDS = 1000000,
    MAX_CHOICES = XS_METHOD_COUNT,
};

static const struct {
    const char *name;
    bool has_value;
    unsigned commands;
} KEYS[KEY_COUNT] = {
    [KEY_CODE] = {"--code", true, COMMAND_MATRIX},
    [KEY_DATA] = {"--data", true, COMMAND_MATRIX},
    [KEY_PARITY] = {"--parity", true, COMMAND_MATRIX},
    [KEY_W] = {"-w", true, ALL_COMMANDS},
    [KEY_MATRIX] = {"--matrix", true, COMMAND_MATRIX},
    [KEY_LOST] = {"--lost", true, COMMAND_MATRIX},
    [KEY_COST] = {"--cost", true, COMMAND_MATRIX},
    [KEY_CROSSOVER] = {"--crossover", true, COMMAND_MATRIX},
    [KEY_METHOD] = {"--method", true, COMMAND_SCHEDULE},
    [KEY_DEPTH] = {"-L", true, SCHEDULERS},
    [KEY_THRESHOLD] = {"--threshold", true, SCHEDULERS},
    [KEY_INTERMEDIATES] = {"--intermediates", false, SCHEDULERS},
    [KEY_INPUTS_ONLY] = {"--inputs-only", false, SCHEDULERS},
    [KEY_ORDER] = {"--order", true, SCHEDULERS},
    [KEY_JSON] = {"--json", false, COMMAND_SCHEDULE},
    [KEY_DOT] = {"--dot", false, COMMAND_SCHEDULE},
    [KEY_C] = {"--c", false, COMMAND_SCHEDULE},
    [KEY_SECONDS] = {"--seconds", true, ALL_COMMANDS},
    [KEY_SEED] = {"--seed", true, ALL_COMMANDS},
};

/* `names` ends with NULL. */
static int parse_choice(const char *what, const char *text, const char *const *names,
                        unsigned *index)
{
    char list[XC_MAX_MESSAGE] = "";
    for (unsigned i = 0; names[i]; i++) {
        if (strcasecmp(text, names[i]) == 0) {
            *index = i;
            return 0;
        }
        size_t used = strlen(list);
        snprintf(list + used, sizeof list - used, "%s%s", i ? ", " : "", names[i]);
    }
    return complain(EXIT_USAGE, "%s cannot be \"%s\"; choose from %s", what, text, list);
}

static const char *choice_name(enum key key, unsigned index)
{
    static const char *const fixed[KEY_COUNT][4] = {
        [KEY_COST] = {[XC_COST_OPERATIONS] = "operations",
                      [XC_COST_XORS] = "xors",
                      [XC_COST_WEIGHTED] = "weighted"},
        [KEY_CROSSOVER] = {[XC_CROSSOVER_COMMON] = "common", [XC_CROSSOVER_RANDOM] = "random"},
        [KEY_ORDER] = {[XS_ORDER_ROWS] = "rows", [XS_ORDER_DATA] = "data"},
    };
    if (key == KEY_CODE)
        return xc_family_name(index);
    if (key == KEY_MATRIX)
        return xc_search_kind_name((enum xc_search_kind)index);
    return key == KEY_METHOD ? xs_method_name((enum xs_method)index) : fixed[key][index];
}

static int apply_choice(enum key key, const char *text, struct arguments *arguments)
{
    const char *names[MAX_CHOICES + 1] = {0};
    for (unsigned i = 0; i < MAX_CHOICES && choice_name(key, i); i++)
        names[i] = choice_name(key, i);
    unsigned index = 0;
    int code = parse_choice(KEYS[key].name, text, names, &index);
    if (key == KEY_CODE)
        arguments->code = names[index];
    else if (key == KEY_MATRIX)
        arguments->search.kind = (enum xc_search_kind)index;
    else if (key == KEY_COST)
        arguments->search.cost = (enum xc_search_cost)index;
    else if (key == KEY_CROSSOVER)
        arguments->search.crossover = (enum xc_search_crossover)index;
    else if (key == KEY_METHOD)
        arguments->options.method = (enum xs_method)index;
    else
        arguments->order = (enum xs_order)index;
    arguments->has_kind |= key == KEY_MATRIX || key == KEY_COST || key == KEY_CROSSOVER;
    return code;
}

static int parse_wide(enum key key, const char *text, uint64_t least, uint64_t most,
                      uint64_t *number)
{
    char *end;
    errno = 0;
    *number = strtoull(text, &end, 10);
    if (isdigit((unsigned char)*text) && !*end && !errno && *number >= least && *number <= most)
        return 0;
    return complain(EXIT_USAGE,
                    "%s cannot be \"%s\"; give a whole number from %" PRIu64 " to %" PRIu64,
                    KEYS[key].name, text, least, most);
}

static int parse_number(enum key key, const char *text, unsigned least, unsigned most,
                        unsigned *number)
{
    uint64_t wide;
    int code = parse_wide(key, text, least, most, &wide);
    *number = (unsigned)wide;
    return code;
}

static int parse_seconds(const char *text, unsigned *ms)
{
    char *end;
    double seconds = strtod(text, &end);
    if (*end || !(seconds >= 0.001 && seconds <= MAX_SECONDS))
        return complain(EXIT_USAGE, "--seconds cannot be \"%s\"; give a number from 0.001 to %d",
                        text, MAX_SECONDS);
    *ms = (unsigned)(seconds * 1000);
    return 0;
}

static int parse_lost(const char *text, uint32_t *lost)
{
    for (const char *at = text; isdigit((unsigned char)*at);) {
        char *end;
        unsigned long shard = strtoul(at, &end, 10);
        if (shard >= XC_MAX_SHARDS || (*end && *end != ','))
            break;
        *lost |= UINT32_C(1) << shard;
        if (!*end)
            return 0;
        at = end + 1 + strspn(end + 1, " ");
    }
    return complain(EXIT_USAGE, "--lost cannot be \"%s\"; list shards from 0 to %d, such as 0,2",
                    text, XC_MAX_SHARDS - 1);
}

static int set_format(enum format format, struct arguments *arguments)
{
    if (arguments->format != FORMAT_TEXT && arguments->format != format)
        return complain(EXIT_USAGE, "give only one of --json, --dot and --c");
    arguments->format = format;
    return 0;
}

static int apply(enum key key, const char *text, struct arguments *arguments)
{
    struct xs_options *options = &arguments->options;
    switch (key) {
    case KEY_DATA:
        return parse_number(key, text, 1, XC_MAX_SHARDS - 1, &arguments->search.k);
    case KEY_PARITY:
        return parse_number(key, text, 1, XC_MAX_PARITY, &arguments->search.m);
    case KEY_W:
        if (arguments->command == COMMAND_MATRIX)
            return parse_number(key, text, 1, XC_MAX_SHARDS, &arguments->search.w);
        return parse_number(key, text, 1, XS_MAX_TABLE_BITS, &options->block);
    case KEY_LOST:
        return parse_lost(text, &arguments->lost);
    case KEY_DEPTH:
        return parse_number(key, text, 0, XS_MAX_DEPTH, &options->depth);
    case KEY_THRESHOLD:
        return parse_number(key, text, 0, XS_MAX_THRESHOLD, &options->threshold);
    case KEY_INTERMEDIATES:
        options->intermediates = true;
        return 0;
    case KEY_INPUTS_ONLY:
        options->inputs_only = true;
        return 0;
    case KEY_JSON:
        return set_format(FORMAT_JSON, arguments);
    case KEY_DOT:
        return set_format(FORMAT_DOT, arguments);
    case KEY_C:
        return set_format(FORMAT_C, arguments);
    case KEY_SECONDS:
        return parse_seconds(text, &arguments->ms);
    case KEY_SEED:
        return parse_wide(key, text, 0, UINT64_MAX, &options->seed);
    default:
        return apply_choice(key, text, arguments);
    }
}

static int refuse_option(int found, char **words)
{
    if (found == ':')
        return complain(EXIT_USAGE, "%s needs a value; see xorsched --help", words[optind - 1]);
    if (optopt >= FIRST_LONG)
        return complain(EXIT_USAGE, "%s takes no value", KEYS[optopt - FIRST_LONG].name);
    if (optopt)
        return complain(EXIT_USAGE, "there is no option -%c; see xorsched --help", optopt);
    return complain(EXIT_USAGE, "there is no option %s; see xorsched --help", words[optind - 1]);
}

static int parse_options(int count, char **words, struct arguments *arguments)
{
    struct option table[KEY_COUNT + 1] = {0};
    for (int key = 0; key < KEY_COUNT; key++)
        table[key] = (struct option){KEYS[key].name + strspn(KEYS[key].name, "-"),
                                     KEYS[key].has_value, NULL, FIRST_LONG + key};
    for (;;) {
        int found = getopt_long(count, words, ":w:L:", table, NULL);
        if (found == -1)
            return 0;
        if (found == ':' || found == '?')
            return refuse_option(found, words);
        enum key key = found == 'w'   ? KEY_W
                       : found == 'L' ? KEY_DEPTH
                                      : (enum key)(found - FIRST_LONG);
        if (!(KEYS[key].commands & arguments->command))
            return complain(EXIT_USAGE, "%s is not an option of %s; see xorsched --help",
                            KEYS[key].name, words[0]);
        int code = apply(key, optarg, arguments);
        if (code)
            return code;
    }
}

int arguments_parse(int count, char **words, struct arguments *arguments)
{
    static const char *const commands[] = {"matrix", "schedule", "compare", NULL};
    unsigned index = 0;
    int code = parse_choice("the command", words[0], commands, &index);
    *arguments = (struct arguments){
        .command = (enum command)(1U << index),
        .code = "cauchy",
        .search.kind = XC_SEARCH_BEST,
        .options = xs_options_default(XS_BEST),
    };
    if (!code)
        code = parse_options(count, words, arguments);
    if (code)
        return code;
    arguments->search.seed = arguments->options.seed;
    if (optind < count && arguments->command != COMMAND_MATRIX) {
        arguments->file = strcmp(words[optind], "-") == 0 ? NULL : words[optind];
        optind++;
    }
    if (optind < count)
        return complain(EXIT_USAGE, "\"%s\" is one argument too many; see xorsched --help",
                        words[optind]);
    return 0;
}
