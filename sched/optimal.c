/*
 * Exact search. A program is a set of sums, each the XOR of two others. By Theorem 4.1 of Plank,
 * Schuman and Robison a row may be taken as soon as it can be had, so only the other sums, the
 * extras, are choices. Their number is deepened one by one.
 */
#include "sched/anneal.h"
#include "sched/bits.h"
#include "sched/builder.h"
#include "sched/methods.h"

#include <errno.h>
#include <stdlib.h>

enum {
    WARM_UP_MOVES = 2000, /* for each op */
    WARM_UP_ROUNDS = 12,
};

/* What is known of each of the 2^columns sums. */
struct cell {
    uint32_t offer; /* for an extra that has been reached, 1 + its index in `offers` */
    uint32_t value; /* its place in `members`, once the search has succeeded */
    bool reached;   /* a member, or the XOR of two */
    bool row;
};

struct search {
    struct cell *cells;
    uint32_t *members, *offers, *rows; /* `rows` holds the distinct ones that need an op */
    uint32_t member_count, offer_count, row_count, missing;
    struct xs_budget *budget;
};

/* Offers the sums of each member from `first` on with those before it, and takes rows at once. */
static void close_members(struct search *search, uint32_t first)
{
    for (uint32_t i = first; i < search->member_count && search->missing > 0; i++) {
        for (uint32_t j = 0; j < i; j++) {
            uint32_t sum = search->members[i] ^ search->members[j];
            struct cell *cell = &search->cells[sum];
            if (cell->reached)
                continue;
            cell->reached = true;
            if (cell->row) {
                search->members[search->member_count++] = sum;
                search->missing--;
            } else {
                search->offers[search->offer_count++] = sum;
                cell->offer = search->offer_count;
            }
        }
    }
}

static bool choose_extras(struct search *search, uint32_t first_offer, uint32_t extras);

static bool try_offer(struct search *search, uint32_t offer, uint32_t extras_after)
{
    uint32_t members = search->member_count, offers = search->offer_count;
    search->members[search->member_count++] = search->offers[offer];
    close_members(search, members);
    if (choose_extras(search, offer + 1, extras_after))
        return true;
    while (search->offer_count > offers)
        search->cells[search->offers[--search->offer_count]] = (struct cell){0};
    for (; search->member_count > members + 1; search->missing++)
        search->cells[search->members[--search->member_count]].reached = false;
    search->member_count = members;
    return false;
}

/* The last extra is of use only if it and a member make a missing row. */
static bool choose_last_extra(struct search *search, uint32_t first_offer)
{
    for (uint32_t i = 0; i < search->row_count; i++) {
        uint32_t row = search->rows[i];
        if (search->cells[row].reached)
            continue;
        for (uint32_t j = 0; j < search->member_count; j++) {
            uint32_t offer = search->cells[row ^ search->members[j]].offer;
            if (offer > first_offer && try_offer(search, offer - 1, 0))
                return true;
        }
    }
    return false;
}

/* Extras are taken in the order in which they were offered, so each set is met only once. */
static bool choose_extras(struct search *search, uint32_t first_offer, uint32_t extras)
{
    if (search->missing == 0)
        return true;
    if (!xs_budget_spend(search->budget, search->member_count * (search->missing + 2)) || !extras)
        return false;
    if (extras == 1)
        return choose_last_extra(search, first_offer);
    for (uint32_t offer = first_offer; offer < search->offer_count && !search->budget->over;
         offer++)
        if (try_offer(search, offer, extras - 1))
            return true;
    return false;
}

static uint32_t row_sum(const struct xs_matrix *matrix, size_t row)
{
    return matrix->words ? (uint32_t)*xs_matrix_row(matrix, row) : 0;
}

static int write_members(struct search *search, const struct xs_matrix *matrix,
                         struct xs_program *program)
{
    struct xs_builder builder;
    int error = xs_builder_init(&builder, matrix->columns, matrix->rows, search->member_count);
    if (error)
        return error;
    for (uint32_t i = 0; i < search->member_count; i++) {
        search->cells[search->members[i]].value = i;
        for (uint32_t a = 0; a < i && i >= matrix->columns; a++) {
            uint32_t other = search->members[i] ^ search->members[a];
            uint32_t b = search->cells[other].value;
            if (search->members[b] == other) {
                xs_builder_xor(&builder, a, b);
                break;
            }
        }
    }
    for (size_t row = 0; row < matrix->rows; row++)
        if (row_sum(matrix, row))
            builder.program.outputs[row] = search->cells[row_sum(matrix, row)].value;
    return xs_builder_finish(&builder, 0, program);
}

static void start_search(struct search *search, const struct xs_matrix *matrix)
{
    search->cells[0].reached = true;
    for (size_t column = 0; column < matrix->columns; column++) {
        search->members[search->member_count++] = UINT32_C(1) << column;
        search->cells[UINT32_C(1) << column].reached = true;
    }
    for (size_t row = 0; row < matrix->rows; row++) {
        struct cell *cell = &search->cells[row_sum(matrix, row)];
        if (!cell->reached && !cell->row) {
            cell->row = true;
            search->rows[search->row_count++] = row_sum(matrix, row);
        }
    }
    search->missing = search->row_count;
    close_members(search, 0);
}

/* 0 with the shortest program if that is shorter than job->ceiling, else -ENOENT or an error. */
static int search_below_ceiling(struct xs_job *job, struct xs_program *program)
{
    const struct xs_matrix *matrix = job->matrix;
    size_t sums = (size_t)1 << matrix->columns;
    struct search search = {
        .cells = calloc(sums, sizeof *search.cells),
        .members = calloc(sums, sizeof *search.members),
        .offers = calloc(sums, sizeof *search.offers),
        .rows = calloc(matrix->rows + 1, sizeof *search.rows),
        .budget = &job->budget,
    };
    int error = -ENOMEM;
    if (search.cells && search.members && search.offers && search.rows) {
        start_search(&search, matrix);
        error = -ENOENT;
    }
    for (uint32_t extras = 0; error == -ENOENT && search.row_count + extras < job->ceiling;
         extras++) {
        if (choose_extras(&search, 0, extras))
            error = write_members(&search, matrix, program);
        else if (job->budget.over)
            error = -ETIMEDOUT;
    }
    free(search.cells);
    free(search.members);
    free(search.offers);
    free(search.rows);
    return error;
}

/* The length that the program has for the matrix that xs_run_narrow will hand to the search. */
static int narrow_length(const struct xs_program *program, size_t *length)
{
    struct xs_program copy;
    int error = xs_program_sort(program, &copy);
    if (error)
        return error;
    if (program->inputs > program->output_count)
        error = xs_program_transpose(&copy);
    *length = copy.op_count;
    xs_program_free(&copy);
    return error;
}

/* The proof is about the transposed program, so the answer has to be that one turned back. */
static int tighten(struct xs_program *program)
{
    struct xs_program copy;
    int error = xs_program_sort(program, &copy);
    if (error)
        return error;
    for (int turn = 0; turn < 2 && !error; turn++)
        error = xs_program_transpose(&copy);
    if (error)
        xs_program_free(&copy);
    else
        xs_program_keep_shorter(program, &copy);
    return error;
}

int xs_prove_optimal(struct xs_job *job, struct xs_program *program)
{
    if (!xs_fits_table(job->matrix))
        return -E2BIG;
    int error = narrow_length(program, &job->ceiling);
    if (error)
        return error;
    struct xs_program shorter;
    error = xs_run_narrow(search_below_ceiling, job, &shorter);
    if (!error)
        xs_program_keep_shorter(program, &shorter);
    else if (error == -ENOENT)
        error = tighten(program);
    job->optimal = !error;
    return error == -ETIMEDOUT ? 0 : error;
}

/* A start that is already the shortest spares the search its last and longest pass. */
static int warm_up(struct xs_job *job, struct xs_program *program)
{
    struct xs_random random = {job->options.seed};
    int error = 0;
    for (unsigned round = 0; !error && round < WARM_UP_ROUNDS && !job->budget.over; round++) {
        uint64_t moves = WARM_UP_MOVES * (uint64_t)program->op_count;
        struct xs_annealing annealing = {moves, 1 + round % 3, round % 2, &random, &job->budget};
        struct xs_program result;
        error = xs_anneal(program, job->matrix, &annealing, &result);
        if (!error)
            xs_program_keep_shorter(program, &result);
    }
    return error;
}

int xs_run_optimal(struct xs_job *job, struct xs_program *program)
{
    if (!xs_fits_table(job->matrix))
        return -E2BIG;
    int error = xs_run_quick(job->matrix, program);
    if (error)
        return error;
    error = warm_up(job, program);
    if (!error)
        error = xs_prove_optimal(job, program);
    if (error)
        xs_program_free(program);
    return error;
}
