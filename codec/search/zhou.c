/*
 * Zhou and Tian's searches over the points of a Cauchy matrix. A matrix is normalised, scheduled by
 * matching pairs of inputs, and charged for its XORs and copies.
 */
#include "codec/search/space.h"

#include "codec/field.h"
#include "codec/search/plain.h"

#include <math.h>

enum {
    POPULATION = 48,
    STALE_CHILDREN = 2000, /* without a better one, after which the population starts anew */
};

struct individual {
    struct xc_points points;
    size_t cost;
};

struct trial {
    struct xc_space *space;
    const struct xc_search *search;
    unsigned count; /* of points */
    uint64_t evaluations;
    struct individual best;
};

int xc_search_count_operations(const struct xs_matrix *matrix, size_t *xors, size_t *copies)
{
    struct xs_options options = xs_options_default(XS_SUBEX);
    options.inputs_only = true;
    struct xs_program program;
    int error = xs_schedule(matrix, &options, &program, NULL);
    if (error)
        return error;
    *xors = program.op_count;
    error = xs_program_copies(&program, copies);
    xs_program_free(&program);
    return error;
}

static void normalized_matrix(const struct xc_space *space, const struct xc_points *points,
                              uint16_t *coefficients)
{
    xc_space_matrix(space, points, coefficients);
    xc_cauchy_normalize(space->k, space->m, space->w, coefficients);
}

static int evaluate(struct trial *trial, struct individual *individual)
{
    const struct xc_space *space = trial->space;
    uint16_t coefficients[XC_MAX_COEFFICIENTS];
    normalized_matrix(space, &individual->points, coefficients);
    struct xs_matrix matrix;
    int error = xc_field_expand(space->w, coefficients, space->m, space->k, &matrix);
    if (error)
        return error;
    size_t xors, copies;
    error = xc_search_count_operations(&matrix, &xors, &copies);
    xs_matrix_free(&matrix);
    if (error)
        return error;
    const size_t costs[] = {
        [XC_COST_OPERATIONS] = xors + copies,
        [XC_COST_XORS] = xors,
        [XC_COST_WEIGHTED] = 3 * xors + 2 * copies,
    };
    individual->cost = costs[trial->search->cost];
    if (individual->cost < trial->best.cost)
        trial->best = *individual;
    return 0;
}

/* Starts with the original matrix as the best, so that no search does worse. */
static int start_trial(struct trial *trial, struct xc_space *space, const struct xc_search *search)
{
    uint64_t columns = space->k * space->w, rows = space->m * space->w;
    uint64_t evaluation_ns = 6000 + columns * columns * (rows + 16) * 5 / 4;
    *trial = (struct trial){
        .space = space,
        .search = search,
        .count = space->k + space->m,
        .evaluations = search->ms * UINT64_C(1000000) / evaluation_ns,
        .best.cost = SIZE_MAX,
    };
    struct individual original = {0};
    for (unsigned i = 0; i < trial->count; i++)
        original.points.at[i] = (uint16_t)i;
    return evaluate(trial, &original);
}

/* Puts a random element at `place`. If it was elsewhere, the two places swap. */
static void mutate_at(struct trial *trial, struct xc_points *points, unsigned place)
{
    unsigned point = xs_random_below(&trial->space->random, trial->space->size);
    unsigned holder = xc_points_find(points, trial->count, point);
    if (holder < trial->count)
        points->at[holder] = points->at[place];
    points->at[place] = (uint16_t)point;
}

static void mutate(struct trial *trial, struct xc_points *points)
{
    mutate_at(trial, points, xs_random_below(&trial->space->random, trial->count));
}

int xc_search_annealed(struct xc_space *space, const struct xc_search *search,
                       uint16_t *coefficients)
{
    struct trial trial;
    int error = start_trial(&trial, space, search);
    struct individual current = trial.best;
    double hottest = sqrt((double)current.cost) / 5;
    for (uint64_t step = 0; !error && step < trial.evaluations; step++) {
        double temperature = hottest * pow(0.1, (double)step / (double)trial.evaluations);
        struct individual next = current;
        mutate(&trial, &next.points);
        error = evaluate(&trial, &next);
        double gain = (double)current.cost - (double)next.cost;
        if (xs_random_fraction(&space->random) < exp(gain / temperature))
            current = next;
    }
    normalized_matrix(space, &trial.best.points, coefficients);
    return error;
}

/*
 * The child's points are drawn at random from its parents'. With common elements first, those that
 * both parents have keep the place that they have in the mother.
 */
static struct xc_points cross(struct trial *trial, const struct xc_points *mother,
                              const struct xc_points *father)
{
    uint16_t pool[2 * XC_MAX_SHARDS] = {0};
    bool kept[XC_MAX_SHARDS] = {0};
    unsigned count = trial->count, pooled = 0;
    for (unsigned i = 0; i < count; i++) {
        kept[i] = trial->search->crossover == XC_CROSSOVER_COMMON &&
                  xc_points_find(father, count, mother->at[i]) < count;
        if (!kept[i])
            pool[pooled++] = mother->at[i];
        if (xc_points_find(mother, count, father->at[i]) == count)
            pool[pooled++] = father->at[i];
    }
    struct xc_points child = *mother;
    for (unsigned i = 0; i < count; i++) {
        if (kept[i])
            continue;
        unsigned drawn = xs_random_below(&trial->space->random, pooled);
        child.at[i] = pool[drawn];
        pool[drawn] = pool[--pooled];
    }
    return child;
}

static const struct xc_points *pick_parent(struct trial *trial, const struct individual *population)
{
    const struct individual *a = &population[xs_random_below(&trial->space->random, POPULATION)];
    const struct individual *b = &population[xs_random_below(&trial->space->random, POPULATION)];
    return a->cost <= b->cost ? &a->points : &b->points;
}

/* Each child that is no worse than the worst individual replaces it. */
static int breed_population(struct trial *trial)
{
    struct individual population[POPULATION];
    for (size_t i = 0; i < POPULATION; i++)
        population[i] = (struct individual){trial->best.points, SIZE_MAX};
    size_t least = SIZE_MAX;
    for (size_t born = 0, stale = 0; stale < STALE_CHILDREN && trial->evaluations > 0; born++) {
        const struct xc_points *mother = pick_parent(trial, population);
        struct individual child = {cross(trial, mother, pick_parent(trial, population)), 0};
        mutate(trial, &child.points);
        for (unsigned place = 0; born < POPULATION && place < trial->count; place++)
            mutate_at(trial, &child.points, place);
        trial->evaluations--;
        int error = evaluate(trial, &child);
        if (error)
            return error;
        stale = child.cost < least ? 0 : stale + 1;
        least = child.cost < least ? child.cost : least;
        struct individual *worst = population;
        for (size_t i = 1; i < POPULATION; i++)
            if (population[i].cost > worst->cost)
                worst = &population[i];
        if (child.cost <= worst->cost)
            *worst = child;
    }
    return 0;
}

int xc_search_genetic(struct xc_space *space, const struct xc_search *search,
                      uint16_t *coefficients)
{
    struct trial trial;
    int error = start_trial(&trial, space, search);
    while (!error && trial.evaluations > 0)
        error = breed_population(&trial);
    normalized_matrix(space, &trial.best.points, coefficients);
    return error;
}
