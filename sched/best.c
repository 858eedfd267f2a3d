/*
 * The portfolio. Annealing does most of the work. The greedy methods give it other places to start
 * from, and on a small matrix the exact search ends it early.
 */
#include "sched/anneal.h"
#include "sched/builder.h"
#include "sched/methods.h"

#include <errno.h>

enum {
    FIRST_MOVES = 500,   /* for each op, in the round that measures the speed */
    LONGEST_MOVES = 400, /* for each op squared, beyond which a restart is the better bet */
    PROOF_BITS = 12,     /* with more rows and more columns a proof is hopeless */
    GREEDY_ONES = 16384, /* beyond these the greedy methods would take much memory */
    GREEDY_COLUMNS = 1024,
    PROOF_SHARE = 8, /* these are fractions of the time that is left */
    GREEDY_SHARE = 32,
    FIRST_SHARE = 8,
};

struct portfolio {
    struct xs_job *job;
    struct xs_program quick, *best;
    struct xs_random random;
    double moves_per_ns;
};

static const struct greedy {
    xs_scheduler *run;
    struct xs_options options;
} GREEDY[] = {
    {xs_run_boyar_peralta, {.method = XS_BOYAR_PERALTA}},
    {xs_run_cshr, {.method = XS_UBER_CSHR, .depth = 2}},
    {xs_run_xsets, {.method = XS_UBER_XSET, .depth = 2}},
    {xs_run_subex, {.method = XS_SUBEX}},
};

static int anneal_from(struct portfolio *portfolio, const struct xs_program *start,
                       struct xs_annealing annealing, unsigned share)
{
    struct xs_budget budget = xs_budget_share(&portfolio->job->budget, share);
    int64_t before = xs_budget_left_ns(&portfolio->job->budget);
    annealing.random = &portfolio->random;
    annealing.budget = &budget;
    struct xs_program result;
    int error = xs_anneal(start, portfolio->job->matrix, &annealing, &result);
    if (error)
        return error;
    int64_t spent = before - xs_budget_left_ns(&portfolio->job->budget);
    if (!budget.over && spent > 0)
        portfolio->moves_per_ns = (double)annealing.moves / (double)spent;
    /* An equal one replaces it too, so that the rounds drift across a plateau. */
    xs_program_free(portfolio->best->op_count >= result.op_count ? portfolio->best : &result);
    if (result.ops)
        *portfolio->best = result;
    return 0;
}

static int anneal_briefly(struct portfolio *portfolio, const struct xs_program *start)
{
    struct xs_annealing annealing = {.moves = FIRST_MOVES * start->op_count, .heat = 0.5};
    return anneal_from(portfolio, start, annealing, FIRST_SHARE);
}

static int try_greedy(struct portfolio *portfolio, const struct greedy *greedy)
{
    struct xs_job job = {
        .matrix = portfolio->job->matrix,
        .options = greedy->options,
        .budget = xs_budget_share(&portfolio->job->budget, GREEDY_SHARE),
    };
    job.options.seed = xs_random_next(&portfolio->random);
    struct xs_program start;
    int error = job.budget.over ? -ETIMEDOUT : greedy->run(&job, &start);
    if (error)
        return error == -ENOMEM ? error : 0;
    if (start.op_count <= portfolio->quick.op_count && !xs_program_check(&start, job.matrix))
        error = anneal_briefly(portfolio, &start);
    xs_program_free(&start);
    return error;
}

static int try_proof(struct portfolio *portfolio)
{
    struct xs_job job = *portfolio->job;
    if (job.matrix->rows > PROOF_BITS && job.matrix->columns > PROOF_BITS)
        return 0;
    job.budget = xs_budget_share(&portfolio->job->budget, PROOF_SHARE);
    int error = xs_prove_optimal(&job, portfolio->best);
    portfolio->job->optimal = job.optimal;
    return error;
}

/* Rounds take turns between the best so far and a fresh start, at varying heat. */
static int anneal_round(struct portfolio *portfolio, unsigned round, int64_t left_ns)
{
    double ops = (double)portfolio->best->op_count;
    double longest = LONGEST_MOVES * ops * ops, fitting = (double)left_ns * portfolio->moves_per_ns;
    struct xs_annealing annealing = {
        .moves = 1 + (uint64_t)(fitting < longest ? fitting : longest),
        .heat = round == 0 ? 1 : 0.5 + 2 * xs_random_fraction(&portfolio->random),
        .wide = round % 8 == 6,
    };
    return anneal_from(portfolio, round % 2 ? &portfolio->quick : portfolio->best, annealing, 1);
}

static int search(struct portfolio *portfolio)
{
    struct xs_job *job = portfolio->job;
    int error = anneal_briefly(portfolio, &portfolio->quick);
    if (!error)
        error = try_proof(portfolio);
    bool small =
        job->matrix->columns <= GREEDY_COLUMNS && xs_matrix_ones(job->matrix) <= GREEDY_ONES;
    for (size_t i = 0; small && !error && !job->optimal && i < sizeof GREEDY / sizeof *GREEDY; i++)
        error = try_greedy(portfolio, &GREEDY[i]);
    for (unsigned round = 0; !error && !job->optimal; round++) {
        int64_t left_ns = xs_budget_left_ns(&job->budget);
        if (left_ns == 0)
            break;
        error = anneal_round(portfolio, round, left_ns);
    }
    return error;
}

int xs_run_best(struct xs_job *job, struct xs_program *program)
{
    struct portfolio portfolio = {
        .job = job,
        .best = program,
        .random = {job->options.seed},
        .moves_per_ns = 0.02,
    };
    int error = xs_run_quick(job->matrix, &portfolio.quick);
    if (error)
        return error;
    error = xs_program_sort(&portfolio.quick, program);
    job->optimal = portfolio.quick.op_count == 0;
    if (!error && !job->optimal) {
        error = search(&portfolio);
        if (error)
            xs_program_free(program);
    }
    xs_program_free(&portfolio.quick);
    return error;
}
