/* The table of methods. Every program leaves the library through the check here. */
#include "sched/methods.h"

#include <errno.h>

enum {
    SEARCH_MS = 1000,
    PATIENCE_MS = 60000,
};

static int run_naive(struct xs_job *job, struct xs_program *program)
{
    job->options.depth = 0;
    job->options.intermediates = false;
    return xs_run_cshr(job, program);
}

static int run_plain_cshr(struct xs_job *job, struct xs_program *program)
{
    job->options.depth = 1;
    job->options.intermediates = false;
    return xs_run_cshr(job, program);
}

static int run_pairing(struct xs_job *job, struct xs_program *program)
{
    return xs_run_pairing(job->matrix, program);
}

static int run_quick(struct xs_job *job, struct xs_program *program)
{
    return xs_run_quick(job->matrix, program);
}

static const struct {
    const char *name;
    xs_scheduler *run;
} METHODS[XS_METHOD_COUNT] = {
    [XS_NAIVE] = {"naive", run_naive},
    [XS_CSHR] = {"cshr", run_plain_cshr},
    [XS_UBER_CSHR] = {"uber-cshr", xs_run_cshr},
    [XS_SUBEX] = {"subex", xs_run_subex},
    [XS_SUBEX_WEIGHTED] = {"subex-weighted", xs_run_subex},
    [XS_MW] = {"mw", xs_run_xsets},
    [XS_MW_SS] = {"mw-ss", xs_run_xsets},
    [XS_MW_MATCHING] = {"mw-matching", xs_run_xsets},
    [XS_MW2] = {"mw2", xs_run_xsets},
    [XS_UBER_XSET] = {"uber-xset", xs_run_xsets},
    [XS_OPTIMAL] = {"optimal", xs_run_optimal},
    [XS_OPTIMAL_SUB] = {"optimal-sub", xs_run_optimal_sub},
    [XS_PAIRING] = {"pairing", run_pairing},
    [XS_BOYAR_PERALTA] = {"boyar-peralta", xs_run_boyar_peralta},
    [XS_QUICK] = {"quick", run_quick},
    [XS_BEST] = {"best", xs_run_best},
};

const char *xs_method_name(enum xs_method method)
{
    return method < XS_METHOD_COUNT ? METHODS[method].name : NULL;
}

struct xs_options xs_options_default(enum xs_method method)
{
    return (struct xs_options){
        .method = method,
        .depth = 2,
        .threshold = 2,
        .block = 8,
        .ms = method == XS_BEST ? SEARCH_MS : PATIENCE_MS,
    };
}

int xs_schedule(const struct xs_matrix *matrix, const struct xs_options *options,
                struct xs_program *program, bool *optimal)
{
    *program = (struct xs_program){0};
    if (options->method >= XS_METHOD_COUNT || options->depth > XS_MAX_DEPTH ||
        options->threshold > XS_MAX_THRESHOLD)
        return -EINVAL;
    struct xs_job job = {matrix, *options, xs_budget_start(options->ms), 0, false};
    int error = METHODS[options->method].run(&job, program);
    if (!error)
        error = xs_program_order(program, XS_ORDER_ROWS);
    if (!error)
        error = xs_program_check(program, matrix);
    if (error)
        xs_program_free(program);
    if (optimal)
        *optimal = !error && job.optimal;
    return error;
}

int xs_schedule_quick(const struct xs_matrix *matrix, struct xs_program *program)
{
    return xs_schedule(matrix, &(struct xs_options){.method = XS_QUICK}, program, NULL);
}

int xs_schedule_best(const struct xs_matrix *matrix, unsigned ms, uint64_t seed,
                     struct xs_program *program)
{
    struct xs_options options = {.method = XS_BEST, .ms = ms, .seed = seed};
    return xs_schedule(matrix, &options, program, NULL);
}
