/* xorsched: prints the bit matrices of erasure codes, and turns bit matrices into XOR programs. */
#include "tools/version.h"
#include "tools/xorsched/cli.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

static const char HELP[] =
    "Usage: xorsched matrix --code NAME --data K --parity M [OPTION...]\n"
    "       xorsched schedule [FILE] [OPTION...]\n"
    "       xorsched compare [FILE] [OPTION...]\n"
    "\n"
    "A matrix is rows of 0 and 1, one a line, in FILE or on standard input.\n"
    "\n"
    "matrix prints the bit matrix that encodes a code.\n"
    "  --code NAME       cauchy (default), reed-solomon, blaum-roth, liberation, liber8tion,\n"
    "                    evenodd, rdp, star, z or gz\n"
    "  -w W              packets a shard; chosen for you if not given\n"
    "  --lost I,J,...    print the matrix that decodes these shards, counted from 0\n"
    "  --matrix KIND     for cauchy: original, normalized, good, optimal, annealed, genetic or\n"
    "                    best (default)\n"
    "  --cost NAME       for annealed and genetic: operations (default), xors or weighted\n"
    "  --crossover NAME  for genetic: common (default) or random\n"
    "\n"
    "schedule prints a verified XOR program; compare prints every method's XORs and time.\n"
    "  --method NAME     naive, cshr, uber-cshr, subex, subex-weighted, mw, mw-ss, mw-matching,\n"
    "                    mw2, uber-xset, optimal, optimal-sub, pairing, boyar-peralta, quick or\n"
    "                    best (default)\n"
    "  -L N              earlier sums that may start a row together (default 2)\n"
    "  --threshold N     X-Sets: keep sets N larger than the smallest (default 2)\n"
    "  --intermediates   uber-cshr: start from any earlier sum, not only from rows\n"
    "  --inputs-only     subex: pair only inputs\n"
    "  -w W              optimal-sub: the side of a block (default 8)\n"
    "  --order NAME      rows (default), or data to read each input once, in turn\n"
    "  --json, --dot, --c  print JSON, a Graphviz graph or a C function\n"
    "\n"
    "  --seconds S       time to search (default 1), or to allow another method (default 60,\n"
    "                    or 5 in compare)\n"
    "  --seed N          for the searches (default 0)\n"
    "  --help, --version\n"
    "\n"
    "Exit code: 0, 8 if the work failed or ran out of time, 16 for bad usage or input.\n"
    "Example: xorsched matrix --data 10 --parity 4 | xorsched schedule --c\n";

int complain(int code, const char *format, ...)
{
    va_list values;
    va_start(values, format);
    fputs("xorsched: ", stderr);
    vfprintf(stderr, format, values);
    fputc('\n', stderr);
    va_end(values);
    return code;
}

static bool has_word(int count, char **words, const char *word)
{
    for (int i = 1; i < count && strcmp(words[i], "--") != 0; i++)
        if (strcmp(words[i], word) == 0)
            return true;
    return false;
}

static int run(int count, char **words)
{
    if (count < 2) {
        fputs(HELP, stderr);
        return EXIT_USAGE;
    }
    if (has_word(count, words, "--help") || has_word(count, words, "-h") ||
        strcmp(words[1], "help") == 0) {
        fputs(HELP, stdout);
        return 0;
    }
    if (has_word(count, words, "--version")) {
        printf("xorsched %s\n", XORFS_VERSION);
        return 0;
    }
    struct arguments arguments;
    int code = arguments_parse(count - 1, words + 1, &arguments);
    if (code)
        return code;
    if (arguments.command == COMMAND_MATRIX)
        return command_matrix(&arguments);
    return arguments.command == COMMAND_SCHEDULE ? command_schedule(&arguments)
                                                 : command_compare(&arguments);
}

int main(int count, char **words)
{
    int code = run(count, words);
    if (fflush(stdout) != 0 || ferror(stdout))
        return complain(EXIT_FAILED, "cannot write the output: %s", strerror(errno));
    return code;
}
