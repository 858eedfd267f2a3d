/*
 * The quick schedule. Pairing suits dense matrices such as Cauchy's. The decoding matrices of array
 * codes have rows that nearly equal each other, and there it is far better to pair the differences
 * between rows. Both are tried where time allows.
 */
#include "sched/bits.h"
#include "sched/builder.h"
#include "sched/methods.h"

#include <errno.h>
#include <stdlib.h>

enum {
    SMALL_ONES = 4096,   /* up to here both ways take about a millisecond */
    TREE_WORK = 1000000, /* words compared in all, which bounds the rows of a tree */
    MIN_TREE_ROWS = 4,
};

/* Row `row` starts from row `parent`, or from nothing if that is XS_ZERO. */
struct link {
    uint32_t row, parent;
    size_t xors;
};

/* Prim's spanning tree, which is CSHR's rule. Leaves every parent before its children. */
static void span_rows(const struct xs_matrix *matrix, struct link *links, size_t count)
{
    for (size_t done = 0; done < count; done++) {
        size_t cheapest = done;
        for (size_t i = done; i < count; i++)
            if (links[i].xors < links[cheapest].xors)
                cheapest = i;
        struct link next = links[cheapest];
        links[cheapest] = links[done];
        links[done] = next;
        for (size_t i = done + 1; i < count; i++) {
            size_t xors = xs_bits_distance(xs_matrix_row(matrix, next.row),
                                           xs_matrix_row(matrix, links[i].row), matrix->words);
            if (xors < links[i].xors)
                links[i] = (struct link){links[i].row, next.row, xors};
        }
    }
}

/* Returns the XORs that the links need before any pairing. */
static size_t link_rows(const struct xs_matrix *matrix, struct link *links)
{
    for (uint32_t row = 0; row < matrix->rows; row++) {
        size_t ones = xs_bits_count(xs_matrix_row(matrix, row), matrix->words);
        links[row] = (struct link){row, XS_ZERO, ones ? ones - 1 : 0};
    }
    size_t window = 2 * (size_t)TREE_WORK / (matrix->rows * (matrix->words + 1) + 1);
    for (size_t first = 0; window >= MIN_TREE_ROWS && first < matrix->rows; first += window) {
        size_t left = matrix->rows - first;
        span_rows(matrix, links + first, left < window ? left : window);
    }
    size_t xors = 0;
    for (size_t i = 0; i < matrix->rows; i++)
        xors += links[i].xors;
    return xors;
}

static int add_parents(const struct link *links, const struct xs_program *differences,
                       struct xs_program *program)
{
    struct xs_builder builder;
    int error = xs_builder_init(&builder, differences->inputs, differences->output_count,
                                differences->op_count + differences->output_count);
    if (error)
        return error;
    for (size_t i = 0; i < differences->op_count; i++)
        xs_builder_xor(&builder, differences->ops[i].a, differences->ops[i].b);
    for (size_t i = 0; i < differences->output_count; i++) {
        xs_builder_add_to_row(&builder, links[i].row, differences->outputs[links[i].row]);
        if (links[i].parent != XS_ZERO)
            xs_builder_add_to_row(&builder, links[i].row, builder.program.outputs[links[i].parent]);
    }
    return xs_builder_finish(&builder, 0, program);
}

static int pair_differences(const struct xs_matrix *matrix, const struct link *links,
                            struct xs_program *program)
{
    struct xs_matrix differences;
    int error = xs_matrix_init(&differences, matrix->rows, matrix->columns);
    if (error)
        return error;
    for (size_t i = 0; i < matrix->rows; i++) {
        uint64_t *row = xs_matrix_row(&differences, links[i].row);
        const uint64_t *start =
            links[i].parent == XS_ZERO ? row : xs_matrix_row(matrix, links[i].parent);
        xs_bits_xor(row, xs_matrix_row(matrix, links[i].row), start, differences.words);
    }
    struct xs_program paired;
    error = xs_run_pairing(&differences, &paired);
    xs_matrix_free(&differences);
    if (error)
        return error;
    error = add_parents(links, &paired, program);
    xs_program_free(&paired);
    return error;
}

static int pair_both(const struct xs_matrix *matrix, const struct link *links,
                     struct xs_program *program)
{
    int error = xs_run_pairing(matrix, program);
    if (error)
        return error;
    struct xs_program other;
    error = pair_differences(matrix, links, &other);
    if (error)
        xs_program_free(program);
    else
        xs_program_keep_shorter(program, &other);
    return error;
}

int xs_run_quick(const struct xs_matrix *matrix, struct xs_program *program)
{
    struct link *links = calloc(matrix->rows + 1, sizeof *links);
    if (!links)
        return -ENOMEM;
    size_t ones = xs_matrix_ones(matrix);
    size_t linked_xors = link_rows(matrix, links);
    int error;
    if (ones <= SMALL_ONES)
        error = pair_both(matrix, links, program);
    else if (linked_xors < ones / 3 * 2)
        error = pair_differences(matrix, links, program);
    else
        error = xs_run_pairing(matrix, program);
    free(links);
    return error;
}
