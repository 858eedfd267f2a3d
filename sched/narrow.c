#include "sched/bits.h"
#include "sched/builder.h"
#include "sched/methods.h"

int xs_run_narrow(xs_scheduler *run, struct xs_job *job, struct xs_program *program)
{
    const struct xs_matrix *matrix = job->matrix;
    if (matrix->columns <= matrix->rows)
        return run(job, program);
    struct xs_matrix transpose;
    int error = xs_matrix_transpose(matrix, &transpose);
    if (error)
        return error;
    job->matrix = &transpose;
    error = run(job, program);
    job->matrix = matrix;
    xs_matrix_free(&transpose);
    if (error)
        return error;
    error = xs_program_transpose(program);
    if (error)
        xs_program_free(program);
    return error;
}
