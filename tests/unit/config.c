/* mount.conf as people really save it, and the label. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "fs/base/bytes.h"
#include "fs/base/path.h"
#include "tests/support/fixture.h"

#define PLACE "/srv/pool/mount.conf"
#define DISKS "\"disks\": [\"a\", \"b\", \"/home/user/c\"]"
#define SETTINGS "\"data\": 2, \"parity\": 1, \"code\": \"gz\", \"auto_replace\": false"
#define CLEAN "{" DISKS ",\n" SETTINGS "}\n"

static int parse(const char *bytes, size_t size, struct config *config, struct problem *problem)
{
    assert_int_equal(config_init(config, NULL, problem), 0);
    path_copy(config->path, PLACE);
    return config_parse(config, bytes, size, problem);
}

static void expect_clean(const char *bytes, size_t size)
{
    struct config config;
    struct problem problem;
    if (parse(bytes, size, &config, &problem))
        fail_msg("%s: %s", bytes, problem.text);
    assert_int_equal(config.disk_count, 3);
    assert_string_equal(config.disks[0], "/srv/pool/a");
    assert_string_equal(config.disks[1], "/srv/pool/b");
    assert_string_equal(config.disks[2], "/home/user/c");
    assert_int_equal(config.data, 2);
    assert_int_equal(config.parity, 1);
    assert_string_equal(config.code, "gz");
    assert_false(config.auto_replace);
    config_free(&config);
}

static void expect_refusal(const char *bytes, size_t size, const char *words)
{
    struct config config;
    struct problem problem;
    assert_int_equal(parse(bytes, size, &config, &problem), -EINVAL);
    if (!problem.usage || !strstr(problem.text, PLACE) || !strstr(problem.text, words))
        fail_msg("no \"%s\" in: %s", words, problem.text);
    config_free(&config);
}

static void spellings_give_the_clean_result(void **state)
{
    (void)state;
    static const char *const texts[] = {
        CLEAN,
        "\xef\xbb\xbf" CLEAN,
        "{\r\n" DISKS ",\r\n" SETTINGS "\r\n}\r\n",
        "# pool\r{\r" DISKS ", // three\r" SETTINGS "\r}",
        "# it's \"ours\"\n{" DISKS ", // ], }\n" SETTINGS "} # no line end",
        "/* a\n \"block\" */ {" DISKS ", /**/" SETTINGS "}",
        "{\"disks\": [\"a\", \"b\", \"/home/user/c\", # \"d\"\n],\n" SETTINGS ",\n}",
        "{\"Disks\": [\"a\", \"b\", \"/home/user/c\"], \"DATA\": 2, \"Parity\": 1, \"Code\": "
        "\"GZ\","
        "\"Auto_Replace\": false}",
        "{" DISKS ", \"data\": \"2\", \"parity\": 1.0, \"code\": \" gz \","
        "\"auto_replace\": \"False\"}",
        "{\"disks\": [\"a/\", \"./x/..//b//\", \"~/c/\"]," SETTINGS "}",
        "{\xc2\xa0" DISKS ",\t\xc2\xa0" SETTINGS "}",
    };
    for (size_t i = 0; i < COUNT(texts); i++)
        expect_clean(texts[i], strlen(texts[i]));
}

static void wide_text_gives_the_clean_result(void **state)
{
    (void)state;
    for (size_t width = 2; width <= 4; width += 2) {
        for (size_t big = 0; big < 2; big++) {
            char wide[4 * sizeof CLEAN] = {0};
            const size_t low = big ? width - 1 : 0, size = width * sizeof CLEAN;
            wide[low] = (char)0xff;
            wide[big ? low - 1 : 1] = (char)0xfe;
            for (size_t i = 0; CLEAN[i]; i++)
                wide[(i + 1) * width + low] = CLEAN[i];
            expect_clean(wide, size);
            expect_clean(wide + width, size - width);
            expect_refusal(wide, size - 1, "UTF-8");
        }
    }
}

static void paths_keep_what_looks_like_a_comment(void **state)
{
    (void)state;
    static const char text[] = "{\"disks\": [\"#1\", \"a//b/*c*/d\", \"q\\\",]\", \"\xc3\xa9\"]}";
    struct config config;
    struct problem problem;
    assert_int_equal(parse(text, strlen(text), &config, &problem), 0);
    assert_string_equal(config.disks[0], "/srv/pool/#1");
    assert_string_equal(config.disks[1], "/srv/pool/a/b/*c*/d");
    assert_string_equal(config.disks[2], "/srv/pool/q\",]");
    assert_string_equal(config.disks[3], "/srv/pool/\xc3\xa9");
    assert_true(config.auto_replace);
    config_free(&config);
}

static void mistakes_are_named(void **state)
{
    (void)state;
    static const char *const cases[][2] = {
        {"", "line 1"},
        {"[\"a\", \"b\"]", "no \"disks\" key"},
        {"/* one\ntwo */ {" DISKS "\n\"data\": 2}", "line 3"},
        {"{" DISKS "} /* never closed", "line 1"},
        {"{\"disks\": [\"a\",, \"b\"]}", "line 1"},
        {"{\"disks\": [\"caf\xe9\"]}", "Save the file as UTF-8"},
        {"{\xe2\x80\x9c"
         "disks\xe2\x80\x9d: []}",
         "straight"},
        {"{" DISKS ", \"partiy\": 2}", "Did you mean \"parity\""},
        {"{" DISKS ", \"data\": 2, \"Data\": 3}", "given twice"},
        {"{" DISKS ", \"data\": 2.5}", "\"data\" must be a whole number"},
        {"{" DISKS ", \"data\": \"2 disks\"}", "\"data\" must be a whole number"},
        {"{" DISKS ", \"data\": 4294967298}", "\"data\" must be a whole number"},
        {"{" DISKS ", \"parity\": 9}", "from 1 to 8"},
        {"{" DISKS ", \"parity\": 0}", "from 1 to 8"},
        {"{" DISKS ", \"code\": \"raid6\"}", "Use one of: cauchy"},
        {"{" DISKS ", \"auto_replace\": \"maybe\"}", "true or false"},
        {"{\"disks\": \"a\"}", "must list directories"},
        {"{\"disks\": [\"a\", 2]}", "entry 2"},
        {"{\"disks\": [\"a\", \"b \"]}", "ends with a space"},
        {"{\"disks\": [\"a\", \"b\xc2\xa0\"]}", "ends with a space"},
        {"{\"disks\": [\"a\", \"~user/b\"]}", "in full"},
        {"{\"disks\": [\"a\", \"$HOME/b\"]}", "in full"},
        {"{\"disks\": [\"a\", \"./a/\"]}", "listed twice"},
        {"{\"disks\": [\"a/b\", \"a\"]}", "lies inside disk"},
        {"{\"disks\": [\"/srv\"]}", "config file lies inside"},
    };
    for (size_t i = 0; i < COUNT(cases); i++)
        expect_refusal(cases[i][0], strlen(cases[i][0]), cases[i][1]);
}

static void limits_are_exact(void **state)
{
    (void)state;
    static char text[CONFIG_MAX_SIZE + 1];
    memset(text, ' ', sizeof text);
    memcpy(text, CLEAN, sizeof CLEAN - 1);
    expect_clean(text, CONFIG_MAX_SIZE);
    expect_refusal(text, CONFIG_MAX_SIZE + 1, "1 MiB");

    struct config config;
    struct problem problem;
    char *end = stpcpy(text, "{\"disks\": [");
    for (unsigned i = 0; i < 64; i++)
        end += sprintf(end, "\"d%u\",", i);
    assert_int_equal(parse(text, (size_t)(stpcpy(end, "]}") - text), &config, &problem), 0);
    config_free(&config);
    expect_refusal(text, (size_t)(stpcpy(end, "\"more\"]}") - text), "at most 64");
}

static void rewriting_keeps_paths_and_a_backup(void **state)
{
    static const char *const names[] = {"plain", "~",         "~user", "$HOME",
                                        " a ",   "b\xc2\xa0", "#\"\t"};
    struct fixture *fixture = *state;
    struct config *config = &fixture->config, again;
    struct problem problem;
    char path[PATH_MAX], backup[PATH_MAX];
    path_join(fixture->folder, "mount.conf", path);
    path_join(fixture->folder, "mount.conf.bak", backup);
    assert_int_equal(config_init(config, path, &problem), 0);
    for (size_t i = 0; i < COUNT(names); i++) {
        char disk[PATH_MAX];
        path_join(fixture->folder, names[i], disk);
        assert_int_equal(config_add_disk(config, disk, &problem), 0);
        assert_int_equal(config_write(config, &problem), 0);
        assert_int_equal(i ? 0 : chmod(path, 0640), 0);
    }
    for (size_t older = 0; older < 2; older++) {
        struct stat status;
        assert_int_equal(config_init(&again, older ? backup : path, &problem), 0);
        assert_int_equal(config_read(&again, &problem), 0);
        assert_int_equal(again.disk_count, COUNT(names) - older);
        for (size_t i = 0; i < again.disk_count; i++)
            assert_string_equal(again.disks[i], config->disks[i]);
        assert_int_equal(stat(again.path, &status), 0);
        assert_int_equal(status.st_mode & 0777, 0640);
        config_free(&again);
    }
}

/* Rot must not pass for another disk, nor for a newer format, which would stop the pool. */
static void no_byte_of_a_label_can_change_its_meaning(void **state)
{
    (void)state;
    const struct label label = {{{1, 2, 0xab}}, {{4, 5, 0xcd}}};
    char text[LABEL_MAX];
    const size_t size = label_format(&label, text);
    for (size_t at = 0; at < size; at++) {
        for (unsigned byte = 0; byte < 256; byte++) {
            struct label found;
            label_format(&label, text);
            text[at] = (char)byte;
            const int error = label_parse(text, size, &found);
            assert_true(error == -EBADMSG || (!error && !memcmp(&found, &label, sizeof label)));
        }
    }
    assert_int_equal(label_parse("{\"format\": 2}", 13, &(struct label){0}), -EPROTONOSUPPORT);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(spellings_give_the_clean_result),
        cmocka_unit_test(wide_text_gives_the_clean_result),
        cmocka_unit_test(paths_keep_what_looks_like_a_comment),
        cmocka_unit_test(mistakes_are_named),
        cmocka_unit_test(limits_are_exact),
        fixture_test(rewriting_keeps_paths_and_a_backup),
        cmocka_unit_test(no_byte_of_a_label_can_change_its_meaning),
    };
    setenv("HOME", "/home/user", 1);
    return cmocka_run_group_tests(tests, NULL, NULL);
}
