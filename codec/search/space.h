/* The Cauchy matrices of one shape in one field, and the searches that xc_search_run picks from. */
#ifndef XC_SEARCH_SPACE_H
#define XC_SEARCH_SPACE_H

#include "codec/family.h"
#include "codec/search/search.h"
#include "sched/random.h"

struct xc_space {
    unsigned k, m, w;
    unsigned size;         /* 2^w */
    uint16_t *log, *power; /* of the generator; `power` goes round twice */
    uint16_t *ones_of_log; /* the ones in the bit matrix of power[i] */
    struct xs_random random;
};

/* Element [i][j] of the matrix is 1 / (at[i] + at[m + j]). The k + m points differ. */
struct xc_points {
    uint16_t at[XC_MAX_SHARDS];
};

int xc_space_init(struct xc_space *space, const struct xc_search *search, unsigned w);
void xc_space_free(struct xc_space *space);

/* The logarithm of 1 / sum, from 1 to size - 1. */
static inline unsigned xc_space_inverse_log(const struct xc_space *space, unsigned sum)
{
    return space->size - 1 - space->log[sum];
}

/* The ones of 1 / sum. */
static inline unsigned xc_space_weight(const struct xc_space *space, unsigned sum)
{
    return space->ones_of_log[xc_space_inverse_log(space, sum)];
}

void xc_space_matrix(const struct xc_space *space, const struct xc_points *points,
                     uint16_t *coefficients);

/* The index of `point` among the first `count`, or `count`. */
unsigned xc_points_find(const struct xc_points *points, unsigned count, unsigned point);

void xc_search_good(const struct xc_space *space, uint16_t *coefficients);
int xc_search_optimal(const struct xc_space *space, uint16_t *coefficients);
int xc_search_annealed(struct xc_space *space, const struct xc_search *search,
                       uint16_t *coefficients);
int xc_search_genetic(struct xc_space *space, const struct xc_search *search,
                      uint16_t *coefficients);
int xc_search_best(struct xc_space *space, const struct xc_search *search, uint16_t *coefficients,
                   size_t *xors);

/*
 * Finds a scaled Cauchy matrix with few ones, by descent from a random one in `steps` steps.
 * Each step takes about xc_search_sparse_step_ns.
 */
void xc_search_sparse(struct xc_space *space, unsigned steps, uint16_t *coefficients);
uint64_t xc_search_sparse_step_ns(const struct xc_space *space);

#endif
