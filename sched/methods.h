/*
 * The methods behind xs_schedule. Each writes a program that is not yet checked, and may leave
 * unused ops in it.
 */
#ifndef XS_METHODS_H
#define XS_METHODS_H

#include "sched/budget.h"
#include "sched/xorsched.h"

struct xs_job {
    const struct xs_matrix *matrix;
    struct xs_options options;
    struct xs_budget budget;
    size_t ceiling; /* the exact search looks for fewer ops than this */
    bool optimal;   /* set by a method that has proved its program the shortest */
};

typedef int xs_scheduler(struct xs_job *job, struct xs_program *program);

xs_scheduler xs_run_cshr;  /* also naive and Uber-CSHR, by depth and intermediates */
xs_scheduler xs_run_subex; /* both matchings */
xs_scheduler xs_run_xsets; /* all five techniques */
xs_scheduler xs_run_optimal;
xs_scheduler xs_run_optimal_sub;
xs_scheduler xs_run_boyar_peralta;
xs_scheduler xs_run_best;

/* These two never read the clock. */
int xs_run_pairing(const struct xs_matrix *matrix, struct xs_program *program);
int xs_run_quick(const struct xs_matrix *matrix, struct xs_program *program);

static inline bool xs_fits_table(const struct xs_matrix *matrix)
{
    return matrix->rows <= XS_MAX_TABLE_BITS || matrix->columns <= XS_MAX_TABLE_BITS;
}

/* Runs a method on the matrix or, if that has fewer columns, on its transpose. */
int xs_run_narrow(xs_scheduler *run, struct xs_job *job, struct xs_program *program);

/*
 * Replaces a right program by the shortest, or proves that it is the shortest, and then sets
 * job->optimal. Otherwise the program stays: the budget is over, or there was an error.
 */
int xs_prove_optimal(struct xs_job *job, struct xs_program *program);

#endif
