/* The simulator's command. docs/reliability.md says what it shows. */
#include <getopt.h>
#include <inttypes.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "tests/sim/hooks.h"
#include "tests/sim/scenario.h"

static const char usage[] =
    "Usage: simulate power|io|memory [OPTION...]\n"
    "Cuts the power at each change, or fails each I/O call, or each allocation.\n"
    "  --seed N          of the first scenario; the next has N+1 (default 1)\n"
    "  --scenarios N     run at least so many (default 1)\n"
    "  --points N        go on until so many points were tried\n"
    "  --steps N         in each scenario (default 60)\n"
    "  --every N         try one point in N (default 1)\n"
    "  --point N         try only this point\n"
    "  --ignore-sync S   syncs of names that contain S do nothing, which must be caught\n"
    "  -v                print each step\n";

struct run {
    struct plan plan;
    uint64_t seed, scenarios, points;
};

static char crash_message[64];

static void print_crash_message(int number)
{
    (void)!write(STDOUT_FILENO, crash_message, strlen(crash_message));
    signal(number, SIG_DFL);
    raise(number);
}

static bool parse(int count, char **arguments, struct run *run)
{
    static const char *const trials[] = {"power", "io", "memory"};
    static const struct option options[] = {
        {"seed", required_argument, NULL, 's'},        {"scenarios", required_argument, NULL, 'n'},
        {"points", required_argument, NULL, 'P'},      {"steps", required_argument, NULL, 't'},
        {"every", required_argument, NULL, 'e'},       {"point", required_argument, NULL, 'p'},
        {"ignore-sync", required_argument, NULL, 'i'}, {0},
    };
    for (int option; (option = getopt_long(count, arguments, "v", options, NULL)) >= 0;) {
        const uint64_t number = optarg ? strtoull(optarg, NULL, 10) : 0;
        if (option == 's')
            run->seed = number;
        else if (option == 'n')
            run->scenarios = number;
        else if (option == 'P')
            run->points = number;
        else if (option == 't')
            run->plan.steps = (unsigned)number;
        else if (option == 'e')
            run->plan.every = (unsigned)number;
        else if (option == 'p')
            run->plan.only = number;
        else if (option == 'i')
            run->plan.ignored_sync = optarg;
        else if (option == 'v')
            run->plan.verbose = true;
        else
            return false;
    }
    for (size_t i = 0; i < COUNT(trials) && optind + 1 == count; i++) {
        run->plan.trial = (enum trial)i;
        if (strcmp(arguments[optind], trials[i]) == 0)
            return run->plan.every;
    }
    return false;
}

static void print_counts(const struct totals *totals)
{
    static const char *const names[COUNTERS] = {
        [COUNT_STATUS] = "checks of status",
        [COUNT_OUTAGE] = "outages",
        [COUNT_OUTAGE_OF_ALL] = "of all drives",
        [COUNT_OUTAGE_IN_A_CALL] = "in mid-call",
        [COUNT_OUTAGE_AWAITED] = "waited out",
        [COUNT_EARLY_OPEN] = "opens before the drives",
        [COUNT_RELOAD] = "reloads",
        [COUNT_IDLE_REBUILD] = "rebuilds on a minority",
        [COUNT_SWAPPED_IN] = "old copies swapped in",
        [COUNT_OVERWRITTEN] = "written in place",
        [COUNT_REFUSED_OPENER] = "openers refused",
        [COUNT_TAKEOVER] = "takeovers",
        [COUNT_WRONG_PARITY] = "wrong parities",
        [COUNT_NO_INODES] = "drives that refused creation",
        [COUNT_REMOUNT] = "remounts",
        [COUNT_LAGGING] = "steps that left a catalog copy lagging",
        [COUNT_DEFRAG] = "defragmenting moves",
    };
    for (size_t i = 0; i < COUNTERS; i++)
        printf("%s %" PRIu64 " %s", i ? "," : ";", totals->counts[i], names[i]);
}

int main(int count, char **arguments)
{
    struct run run = {.plan = {.steps = 60, .every = 1}, .seed = 1, .scenarios = 1};
    struct totals totals = {0};
    if (!parse(count, arguments, &run)) {
        fputs(usage, stderr);
        return 2;
    }
    hooks_install();
    setvbuf(stdout, NULL, _IOLBF, 0);
    signal(SIGALRM, print_crash_message);
    signal(SIGABRT, print_crash_message);
    signal(SIGSEGV, print_crash_message);
    for (uint64_t seed = run.seed; totals.scenarios < run.scenarios || totals.points < run.points;
         seed++) {
        snprintf(crash_message, sizeof crash_message, "FAILED: seed %" PRIu64 " crashed or hung\n",
                 seed);
        scenario_run(&run.plan, seed, &totals);
    }
    printf("%s: %" PRIu64 " points tried in %" PRIu64 " scenarios of %" PRIu64
           " steps, with %" PRIu64 " crashes lived through and %" PRIu64 " forks rightly reported",
           arguments[optind], totals.points, totals.scenarios, totals.steps, totals.crashes,
           totals.forks);
    print_counts(&totals);
    puts(". Nothing was lost.");
    return 0;
}
