#include "fs/config/config.h"

#include <ctype.h>
#include <errno.h>
#include <jansson.h>
#include <pwd.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <unistd.h>

#include "codec/xorcodec.h"
#include "fs/base/bytes.h"
#include "fs/base/path.h"
#include "fs/base/text.h"
#include "fs/config/text.h"

#define EXAMPLE "{\"disks\": [\"disk1\", \"disk2\", \"disk3\"]}"

enum key {
    KEY_DISKS,
    KEY_DATA,
    KEY_PARITY,
    KEY_CODE,
    KEY_AUTO_REPLACE,
    KEY_TIMEOUT,
    KEY_ON_EVENT,
    KEYS
};

static const char *const key_names[KEYS] = {"disks",        "data",    "parity",  "code",
                                            "auto_replace", "timeout", "on_event"};

int config_init(struct config *config, const char *path, struct problem *problem)
{
    *config = (struct config){.auto_replace = true, .timeout = CONFIG_DEFAULT_TIMEOUT};
    const int error = path ? path_resolve(path, config->path) : 0;
    if (error)
        return problem_usage(problem, "%s: %s. Check the path.", path, strerror(-error));
    return 0;
}

void config_free(struct config *config)
{
    while (config->disk_count)
        free(config->disks[--config->disk_count]);
}

int config_check_apart(const char *a, const char *b, struct problem *problem)
{
    if (strcmp(a, b) == 0)
        return problem_usage(problem, "disk %s is listed twice. List each directory once.", a);
    const char *inner = path_within(a, b) ? a : path_within(b, a) ? b : NULL;
    if (inner)
        return problem_usage(problem,
                             "disk %s lies inside disk %s, so they would be lost together. Give "
                             "each disk a separate directory.",
                             inner, inner == a ? b : a);
    return 0;
}

int config_add_disk(struct config *config, const char *path, struct problem *problem)
{
    if (config->disk_count == DISKS_MAX_MEMBERS)
        return problem_usage(problem, "too many disks: a pool has at most %d. List fewer.",
                             DISKS_MAX_MEMBERS);
    for (size_t i = 0; i < config->disk_count; i++) {
        const int error = config_check_apart(config->disks[i], path, problem);
        if (error)
            return error;
    }
    if (config->path[0] && path_within(config->path, path))
        return problem_usage(problem,
                             "the config file lies inside disk %s, and would be lost with it. Keep "
                             "it outside the disks.",
                             path);
    config->disks[config->disk_count] = strdup(path);
    if (!config->disks[config->disk_count])
        return problem_set(problem, -ENOMEM, "out of memory");
    config->disk_count++;
    return 0;
}

static bool is_word(const char *text, const char *word)
{
    text += strspn(text, " \t");
    const size_t length = strlen(word);
    return strncasecmp(text, word, length) == 0 && !text[length + strspn(text + length, " \t")];
}

int config_set_code(struct config *config, const char *name, const char *where,
                    struct problem *problem)
{
    char known[256] = "";
    const char *family;
    for (size_t i = 0; (family = xc_family_name(i)); i++) {
        if (is_word(name, family)) {
            snprintf(config->code, sizeof config->code, "%s", family);
            return 0;
        }
        snprintf(known + strlen(known), sizeof known - strlen(known), "%s%s", i ? ", " : "",
                 family);
    }
    return problem_usage(problem, "%s: there is no code \"%s\". Use one of: %s.", where, name,
                         known);
}

static int parse_number(const json_t *value, enum key key, unsigned most, unsigned *number,
                        struct problem *problem)
{
    double parsed = json_number_value(value);
    if (json_is_string(value)) {
        const char *digits = json_string_value(value) + strspn(json_string_value(value), " ");
        char *end = NULL;
        parsed = isdigit((uint8_t)*digits) ? (double)strtoul(digits, &end, 10) : 0;
        if (end && !is_word(end, ""))
            parsed = 0;
    }
    if (parsed < 1 || parsed > most || parsed != (unsigned)parsed)
        return problem_usage(problem,
                             "\"%s\" must be a whole number from 1 to %u. Correct it, or leave it "
                             "out for the default.",
                             key_names[key], most);
    *number = (unsigned)parsed;
    return 0;
}

static int parse_flag(const json_t *value, enum key key, bool *flag, struct problem *problem)
{
    const char *text = json_is_string(value) ? json_string_value(value) : "";
    *flag = json_is_true(value) || is_word(text, "true");
    if (*flag || json_is_false(value) || is_word(text, "false"))
        return 0;
    return problem_usage(problem, "\"%s\" must be true or false. Write one of the two.",
                         key_names[key]);
}

static int expand_path(const struct config *config, const char *text, char path[PATH_MAX],
                       struct problem *problem)
{
    char base[PATH_MAX];
    if (!text[0] || config_text_padded(text))
        return problem_usage(problem,
                             "the path \"%s\" is empty, or starts or ends with a space. Correct "
                             "it; if the space is meant, write \"./NAME/\".",
                             text);
    if (text[0] == '$' || (text[0] == '~' && text[1] && text[1] != '/'))
        return problem_usage(problem,
                             "in the path \"%s\", only ~/ is expanded. Write it in full; if the "
                             "name is meant, write \"./NAME\".",
                             text);
    path_copy(base, config->path[0] ? config->path : "/");
    path_up(base);
    if (text[0] == '~' && (text[1] == '/' || !text[1])) {
        const char *home = getenv("HOME");
        const struct passwd *user = home && home[0] == '/' ? NULL : getpwuid(geteuid());
        home = user ? user->pw_dir : home;
        if (!home || home[0] != '/' || path_join("/", home, base))
            return problem_usage(problem, "no home directory for \"%s\". Write it in full.", text);
        text += 1 + strspn(text + 1, "/");
    }
    if (path_join(base, text, path))
        return problem_usage(problem, "the path \"%.60s...\" is too long. Shorten it.", text);
    return 0;
}

static int parse_disks(struct config *config, const json_t *list, struct problem *problem)
{
    if (!json_array_size(list))
        return problem_usage(problem, "\"disks\" must list directories, as in " EXAMPLE ".");
    for (size_t i = 0; i < json_array_size(list); i++) {
        const char *text = json_string_value(json_array_get(list, i));
        char path[PATH_MAX];
        if (!text)
            return problem_usage(problem, "entry %zu of \"disks\" is no path. Put it in quotes.",
                                 i + 1);
        int error = expand_path(config, text, path, problem);
        if (!error)
            error = config_add_disk(config, path, problem);
        if (error)
            return error;
    }
    return 0;
}

static int parse_value(struct config *config, enum key key, const json_t *value,
                       struct problem *problem)
{
    switch (key) {
    case KEY_DISKS:
        return parse_disks(config, value, problem);
    case KEY_DATA:
        return parse_number(value, key, XC_MAX_SHARDS - 1, &config->data, problem);
    case KEY_PARITY:
        return parse_number(value, key, XC_MAX_PARITY, &config->parity, problem);
    case KEY_CODE:
        if (!json_is_string(value))
            return problem_usage(problem, "\"code\" must be a name in quotes, like \"cauchy\".");
        return config_set_code(config, json_string_value(value), "\"code\"", problem);
    case KEY_AUTO_REPLACE:
        return parse_flag(value, key, &config->auto_replace, problem);
    case KEY_ON_EVENT:
        if (!json_is_string(value))
            return problem_usage(problem, "\"on_event\" must be the path of a program, in quotes.");
        return expand_path(config, json_string_value(value), config->on_event, problem);
    default:
        return parse_number(value, key, 3600, &config->timeout, problem);
    }
}

static int parse_object(struct config *config, json_t *root, struct problem *problem)
{
    bool seen[KEYS] = {false};
    const char *name;
    json_t *value;
    json_object_foreach (root, name, value) {
        enum key key = 0;
        while (key < KEYS && !is_word(name, key_names[key]))
            key++;
        if (key == KEYS)
            return problem_usage(problem, "unknown key \"%s\". Did you mean \"%s\"?", name,
                                 text_nearest(name, key_names, KEYS));
        if (seen[key])
            return problem_usage(problem, "\"%s\" is given twice. Remove one.", key_names[key]);
        seen[key] = true;
        const int error = parse_value(config, key, value, problem);
        if (error)
            return error;
    }
    if (!seen[KEY_DISKS])
        return problem_usage(problem, "there is no \"disks\" key. The least is " EXAMPLE ".");
    return 0;
}

static const char *syntax_remedy(const json_error_t *syntax)
{
    if (json_error_code(syntax) == json_error_invalid_utf8)
        return "Save the file as UTF-8.";
    if (strstr(syntax->text, "\u201c") || strstr(syntax->text, "\u201d") ||
        strstr(syntax->text, "'''"))
        return "Use straight double quotes: \"";
    return "Correct it there; a config looks like " EXAMPLE ".";
}

int config_parse(struct config *config, const char *bytes, size_t size, struct problem *problem)
{
    if (size > CONFIG_MAX_SIZE)
        return problem_usage(problem, "%s is over 1 MiB, too large for a config. Check the path.",
                             config->path);
    char *text;
    int error = config_text_clean(bytes, size, &text);
    if (error == -EILSEQ)
        return problem_usage(problem, "%s is not text. Save it as UTF-8.", config->path);
    if (error)
        return problem_set(problem, error, "%s: %s", config->path, strerror(-error));
    json_error_t syntax;
    json_t *root = json_loads(text, JSON_REJECT_DUPLICATES, &syntax);
    free(text);
    if (!root)
        return problem_usage(problem, "%s, line %d: %s. %s", config->path, syntax.line, syntax.text,
                             syntax_remedy(&syntax));
    struct problem inner;
    error = parse_object(config, root, &inner);
    json_decref(root);
    if (error)
        problem_describe(problem, inner.usage, "%s: %s", config->path, inner.text);
    return error;
}

int config_read(struct config *config, struct problem *problem)
{
    FILE *file = fopen(config->path, "re");
    char *bytes = file ? malloc(CONFIG_MAX_SIZE + 1) : NULL;
    const size_t size = bytes ? fread(bytes, 1, CONFIG_MAX_SIZE + 1, file) : 0;
    int error;
    if (!bytes || ferror(file))
        error = problem_usage(problem,
                              "cannot read %s: %s. Check the path, or create a pool with `xorfs "
                              "init CONF DIR...`.",
                              config->path, strerror(errno));
    else
        error = config_parse(config, bytes, size, problem);
    free(bytes);
    if (file)
        fclose(file);
    return error;
}
