/*
 * Scaled Cauchy matrices with few ones: element [i][j] is r[i] * c[j] / (x[i] + y[j]). Once the
 * rows' x and r are fixed, each column is independent of the others, so only the rows are searched
 * and the columns are simply the k lightest.
 */
#include "codec/search/space.h"

#include <limits.h>

enum {
    MAX_POINTS = 1024, /* of a large field only so many are tried */
};

struct rows {
    struct xc_points x;
    unsigned scale_logs[XC_MAX_PARITY];
};

struct column {
    unsigned ones;
    uint16_t logs[XC_MAX_PARITY];
};

static unsigned point_count(const struct xc_space *space)
{
    return space->size < MAX_POINTS ? space->size : MAX_POINTS;
}

/*
 * The column of point y, scaled so that one of its elements is 1. The point after the last stands
 * for infinity, where x + y is the same in every row; the matrix is still MDS with it.
 */
static struct column lightest_column(const struct xc_space *space, const struct rows *rows,
                                     unsigned y)
{
    unsigned order = space->size - 1, logs[XC_MAX_PARITY] = {0}, unit = 0;
    for (unsigned i = 0; i < space->m; i++) {
        logs[i] = rows->scale_logs[i];
        if (y < point_count(space))
            logs[i] += xc_space_inverse_log(space, rows->x.at[i] ^ y);
        logs[i] -= logs[i] >= order ? order : 0;
    }
    struct column column = {.ones = UINT_MAX};
    for (unsigned tried = 0; tried < space->m; tried++) {
        unsigned ones = 0;
        for (unsigned i = 0; i < space->m; i++)
            ones += space->ones_of_log[logs[i] + order - logs[tried]];
        if (ones < column.ones) {
            column.ones = ones;
            unit = tried;
        }
    }
    for (unsigned i = 0; i < space->m; i++) {
        unsigned log = logs[i] + order - logs[unit];
        column.logs[i] = (uint16_t)(log >= order ? log - order : log);
    }
    return column;
}

/* Sorts the k lightest into `columns`, which has room for one more, and returns their ones. */
static unsigned choose_columns(const struct xc_space *space, const struct rows *rows,
                               struct column *columns)
{
    unsigned count = 0, ones = 0;
    for (unsigned y = 0; y <= point_count(space); y++) {
        if (xc_points_find(&rows->x, space->m, y) < space->m)
            continue;
        struct column column = lightest_column(space, rows, y);
        unsigned at = count;
        for (; at > 0 && columns[at - 1].ones > column.ones; at--)
            columns[at] = columns[at - 1];
        columns[at] = column;
        count += count < space->k;
    }
    for (unsigned j = 0; j < count; j++)
        ones += columns[j].ones;
    return ones;
}

static void move_point(struct xc_space *space, struct rows *rows, unsigned row)
{
    unsigned x = xs_random_below(&space->random, point_count(space));
    if (xc_points_find(&rows->x, space->m, x) == space->m)
        rows->x.at[row] = (uint16_t)x;
}

static void change_row(struct xc_space *space, struct rows *rows, unsigned row)
{
    if (xs_random_below(&space->random, 2))
        move_point(space, rows, row);
    rows->scale_logs[row] = xs_random_below(&space->random, space->size - 1);
}

void xc_search_sparse(struct xc_space *space, unsigned steps, uint16_t *coefficients)
{
    struct column columns[XC_MAX_SHARDS + 1] = {0};
    struct rows rows = {0};
    for (unsigned i = 0; i < space->m; i++)
        rows.x.at[i] = (uint16_t)i;
    for (unsigned i = 0; i < space->m; i++) {
        move_point(space, &rows, i);
        change_row(space, &rows, i);
    }
    unsigned least = choose_columns(space, &rows, columns);
    for (unsigned step = 0; step < steps; step++) {
        struct rows next = rows;
        change_row(space, &next, xs_random_below(&space->random, space->m));
        unsigned ones = choose_columns(space, &next, columns);
        if (ones <= least) {
            least = ones;
            rows = next;
        }
    }
    choose_columns(space, &rows, columns);
    for (unsigned i = 0; i < space->m; i++)
        for (unsigned j = 0; j < space->k; j++)
            coefficients[i * space->k + j] = space->power[columns[j].logs[i]];
}

uint64_t xc_search_sparse_step_ns(const struct xc_space *space)
{
    return (uint64_t)point_count(space) * (20 + space->m * space->m + space->k);
}
