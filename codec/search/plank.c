/*
 * Plank's matrices with few ones: the good ones by construction, the optimal by enumeration. Both
 * choose the shorter side of the matrix, after which the best longer side is the lightest points.
 */
#include "codec/search/space.h"

#include <errno.h>
#include <limits.h>

static const double MAX_ENUMERATION = 4e9; /* table look-ups */

struct sides {
    struct xc_points few, many;
    unsigned few_count, many_count;
};

static unsigned smaller(unsigned a, unsigned b)
{
    return a < b ? a : b;
}

static unsigned line_weight(const struct xc_space *space, const struct xc_points *across,
                            unsigned count, unsigned point)
{
    unsigned weight = 0;
    for (unsigned i = 0; i < count; i++)
        weight += xc_space_weight(space, across->at[i] ^ point);
    return weight;
}

/* Fills the longer side with the lightest unused points, and returns the weight that they add. */
static unsigned add_lightest(const struct xc_space *space, struct sides *sides)
{
    unsigned wanted = space->k + space->m - sides->few_count - sides->many_count;
    unsigned weights[XC_MAX_SHARDS + 1] = {0}, points[XC_MAX_SHARDS + 1] = {0}, count = 0;
    for (unsigned point = 0; point < space->size; point++) {
        if (xc_points_find(&sides->few, sides->few_count, point) < sides->few_count ||
            xc_points_find(&sides->many, sides->many_count, point) < sides->many_count)
            continue;
        unsigned weight = line_weight(space, &sides->few, sides->few_count, point), at = count;
        for (; at > 0 && weights[at - 1] > weight; at--) {
            weights[at] = weights[at - 1];
            points[at] = points[at - 1];
        }
        weights[at] = weight;
        points[at] = point;
        count = smaller(count + 1, wanted);
    }
    unsigned total = 0;
    for (unsigned i = 0; i < count; i++) {
        sides->many.at[sides->many_count++] = (uint16_t)points[i];
        total += weights[i];
    }
    return total;
}

static void write_sides(const struct xc_space *space, const struct sides *sides,
                        uint16_t *coefficients)
{
    const struct xc_points *rows = space->m <= space->k ? &sides->few : &sides->many;
    const struct xc_points *columns = space->m <= space->k ? &sides->many : &sides->few;
    struct xc_points points = *rows;
    for (unsigned j = 0; j < space->k; j++)
        points.at[space->m + j] = columns->at[j];
    xc_space_matrix(space, &points, coefficients);
}

/*
 * The two sides of a balanced matrix are cosets of one subspace, so every line has the same weight.
 * This adds to the subspace the shift that gives the least.
 */
static void double_balanced(const struct xc_space *space, struct sides *sides)
{
    unsigned count = sides->few_count, best = 0, least = UINT_MAX;
    for (unsigned shift = 1; shift < space->size; shift++) {
        unsigned point = sides->many.at[0] ^ shift;
        if (xc_points_find(&sides->few, count, point) < count ||
            xc_points_find(&sides->many, count, point) < count)
            continue;
        unsigned weight = line_weight(space, &sides->few, count, point);
        if (weight < least) {
            least = weight;
            best = shift;
        }
    }
    for (unsigned i = 0; i < count; i++) {
        sides->few.at[count + i] = (uint16_t)(sides->few.at[i] ^ best);
        sides->many.at[count + i] = (uint16_t)(sides->many.at[i] ^ best);
    }
    sides->few_count = sides->many_count = 2 * count;
}

static void drop_heaviest_cross(const struct xc_space *space, struct sides *sides)
{
    unsigned count = sides->few_count, best_i = 0, best_j = 0, most = 0;
    for (unsigned i = 0; i < count; i++) {
        for (unsigned j = 0; j < count; j++) {
            unsigned weight = line_weight(space, &sides->many, count, sides->few.at[i]) +
                              line_weight(space, &sides->few, count, sides->many.at[j]) -
                              xc_space_weight(space, sides->few.at[i] ^ sides->many.at[j]);
            if (weight > most) {
                most = weight;
                best_i = i;
                best_j = j;
            }
        }
    }
    sides->few.at[best_i] = sides->few.at[--sides->few_count];
    sides->many.at[best_j] = sides->many.at[--sides->many_count];
}

/* GC(2, 2): the lightest balanced matrix on the points 1 and 2. */
static struct sides first_balanced(const struct xc_space *space)
{
    struct sides sides = {{{1, 2}}, {{0, 3}}, 2, 2};
    for (unsigned point = 4; point < space->size; point++)
        if (line_weight(space, &sides.few, 2, point) <
            line_weight(space, &sides.few, 2, sides.many.at[0]))
            sides.many = (struct xc_points){{(uint16_t)point, (uint16_t)(point ^ 3)}};
    return sides;
}

void xc_search_good(const struct xc_space *space, uint16_t *coefficients)
{
    struct sides sides = first_balanced(space);
    while (sides.few_count < smaller(space->k, space->m))
        double_balanced(space, &sides);
    while (sides.few_count > smaller(space->k, space->m))
        drop_heaviest_cross(space, &sides);
    add_lightest(space, &sides);
    write_sides(space, &sides, coefficients);
}

static void enumerate(const struct xc_space *space, struct sides sides, struct sides *best,
                      unsigned *least)
{
    if (sides.few_count == smaller(space->k, space->m)) {
        unsigned weight = add_lightest(space, &sides);
        if (weight < *least) {
            *least = weight;
            *best = sides;
        }
        return;
    }
    unsigned place = sides.few_count++;
    for (unsigned point = sides.few.at[place - 1] + 1U; point < space->size; point++) {
        sides.few.at[place] = (uint16_t)point;
        enumerate(space, sides, best, least);
    }
}

int xc_search_optimal(const struct xc_space *space, uint16_t *coefficients)
{
    unsigned few = smaller(space->k, space->m), least = UINT_MAX;
    double work = (double)space->size * few;
    for (unsigned i = 1; i < few; i++)
        work = work * (space->size - i) / i;
    if (work > MAX_ENUMERATION)
        return -E2BIG;
    /* Adding one element to all points changes nothing, so the first may as well be 0. */
    struct sides start = {.few_count = 1}, best = start;
    enumerate(space, start, &best, &least);
    write_sides(space, &best, coefficients);
    return 0;
}
