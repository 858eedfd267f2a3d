#include "codec/piece.h"

#include <assert.h>
#include <errno.h>
#include <string.h>

#include "codec/linear.h"
#include "codec/zigzag.h"

/* As many parity cells as there are lost data cells that they take. */
struct system {
    const struct xc_generator *generator;
    struct xc_cells equations, unknowns;
};

static size_t cells_rank(const struct xc_cells *set, uint32_t cell)
{
    size_t rank = 0;

    while (rank < set->count && set->cells[rank] < cell)
        rank++;
    return rank;
}

static bool cells_find(const struct xc_cells *set, uint32_t cell, size_t *rank)
{
    *rank = cells_rank(set, cell);
    return *rank < set->count && set->cells[*rank] == cell;
}

static void cells_add(struct xc_cells *set, uint32_t cell)
{
    size_t rank;

    if (cells_find(set, cell, &rank))
        return;
    assert(set->count < XC_MAX_PIECE_CELLS);
    memmove(&set->cells[rank + 1], &set->cells[rank], (set->count - rank) * sizeof cell);
    set->cells[rank] = cell;
    set->count++;
}

static bool is_parity(const struct xc_shape *shape, uint32_t cell)
{
    return cell >= shape->k * shape->substrips;
}

/* Adds to block row `row` what a parity cell takes from those of its sources that are columns. */
static void add_equation(const struct xc_generator *generator, uint32_t parity_cell,
                         const struct xc_cells *columns, struct xs_matrix *matrix, size_t row)
{
    const struct xc_shape *shape = &generator->shape;
    size_t parity = parity_cell / shape->substrips - shape->k;

    for (size_t column = 0; column < columns->count; column++) {
        uint32_t cell = columns->cells[column];
        unsigned shard = cell / shape->substrips;

        if (shard < shape->k && xc_zigzag_source(shape, parity_cell, shard) == cell)
            xc_linear_add_block(matrix, (struct xc_block){row, column}, &generator->base,
                                (struct xc_block){parity, shard}, shape->w);
    }
}

/* The substrips that the lost data shards' equations tie to substrip 0. They form a group. */
static void find_tied(const struct xc_shape *shape, uint32_t data, struct xc_cells *tied)
{
    tied->count = 0;
    cells_add(tied, 0);
    if (!data)
        return;

    unsigned first = xc_zigzag_step(shape, (unsigned)__builtin_ctz(data));
    for (data &= data - 1; data && shape->substrips > 1; data &= data - 1) {
        unsigned step = xc_zigzag_step(shape, (unsigned)__builtin_ctz(data));
        unsigned difference = xc_zigzag_add(shape, step, -1, first);
        const struct xc_cells before = *tied;

        for (size_t i = 0; i < before.count; i++)
            for (int times = 1; times < (int)shape->m; times++)
                cells_add(tied, xc_zigzag_add(shape, before.cells[i], times, difference));
    }
}

/* Adds the cells of `shards` that are in the piece of the tied substrips of data shard `anchor`. */
static void add_shards(const struct xc_shape *shape, uint32_t shards, unsigned anchor,
                       const struct xc_cells *tied, struct xc_cells *set)
{
    for (; shards; shards &= shards - 1) {
        unsigned shard = (unsigned)__builtin_ctz(shards);

        for (size_t i = 0; i < tied->count; i++) {
            uint32_t anchor_cell = anchor * shape->substrips + tied->cells[i];

            cells_add(set, shard < shape->k ? shard * shape->substrips + tied->cells[i]
                                            : xc_zigzag_sink(shape, anchor_cell, shard - shape->k));
        }
    }
}

static unsigned anchor_of(uint32_t data)
{
    return data ? (unsigned)__builtin_ctz(data) : 0;
}

static void pose_system(struct system *system, uint32_t data, uint32_t parity,
                        struct xc_cells *tied)
{
    const struct xc_shape *shape = &system->generator->shape;

    find_tied(shape, data, tied);
    add_shards(shape, data, anchor_of(data), tied, &system->unknowns);
    add_shards(shape, parity, anchor_of(data), tied, &system->equations);
}

static int invert_system(const struct system *system, struct xs_matrix *inverse)
{
    size_t size = system->unknowns.count * system->generator->shape.w;
    struct xs_matrix matrix;
    int error = xs_matrix_init(&matrix, size, size);

    if (error)
        return error;
    for (size_t row = 0; row < system->equations.count; row++)
        add_equation(system->generator, system->equations.cells[row], &system->unknowns, &matrix,
                     row);
    error = xc_linear_invert(&matrix, inverse);
    xs_matrix_free(&matrix);
    return error;
}

int xc_piece_solvable(const struct xc_generator *generator, uint32_t data, uint32_t parity)
{
    struct system system = {.generator = generator};
    struct xc_cells tied;

    pose_system(&system, data, parity, &tied);
    return invert_system(&system, NULL);
}

/* One shift for each coset of the tied substrips. */
static void list_shifts(const struct xc_shape *shape, const struct xc_cells *tied,
                        struct xc_piece *piece)
{
    bool covered[XC_MAX_SUBSTRIPS] = {false};

    for (unsigned shift = 0; shift < shape->substrips; shift++) {
        if (covered[shift])
            continue;
        piece->shifts[piece->shift_count++] = (uint16_t)shift;
        for (size_t i = 0; i < tied->count; i++)
            covered[xc_zigzag_add(shape, tied->cells[i], 1, shift)] = true;
    }
}

static int pose_decoding(struct system *system, uint32_t lost, uint32_t wanted,
                         struct xc_piece *piece)
{
    const struct xc_shape *shape = &system->generator->shape;
    uint32_t data = lost & ((UINT32_C(1) << shape->k) - 1), parity = 0;
    int needed = __builtin_popcount(data);
    struct xc_cells tied;

    /* The first parity shards have the sparsest rows. */
    for (unsigned shard = shape->k; shard < shape->k + shape->m && needed > 0; shard++) {
        if (!(lost >> shard & 1)) {
            parity |= UINT32_C(1) << shard;
            needed--;
        }
    }
    if (needed > 0)
        return -EIO;
    pose_system(system, data, parity, &tied);
    add_shards(shape, wanted, anchor_of(data), &tied, &piece->outputs);
    list_shifts(shape, &tied, piece);
    return 0;
}

/* One cell of each parity shard, all taking the same cell of a survivor, repair m lost cells. */
static void pose_repair(struct system *system, unsigned lost, struct xc_piece *piece)
{
    const struct xc_shape *shape = &system->generator->shape;
    uint32_t survivor_cell = lost == 0 ? shape->substrips : 0;

    for (unsigned parity = 0; parity < shape->m; parity++) {
        uint32_t equation = xc_zigzag_sink(shape, survivor_cell, parity);

        cells_add(&system->equations, equation);
        cells_add(&system->unknowns, xc_zigzag_source(shape, equation, lost));
    }
    piece->outputs = system->unknowns;
    for (unsigned shift = 0; shift < shape->substrips; shift++)
        if (xc_zigzag_repairs(shape, lost, shift))
            piece->shifts[piece->shift_count++] = (uint16_t)shift;
}

static void add_sources(const struct xc_shape *shape, const struct xc_cells *cells, uint32_t lost,
                        struct xc_cells *sources)
{
    for (size_t i = 0; i < cells->count; i++)
        for (unsigned shard = 0; is_parity(shape, cells->cells[i]) && shard < shape->k; shard++)
            if (!(lost >> shard & 1))
                cells_add(sources, xc_zigzag_source(shape, cells->cells[i], shard));
}

/* A block row for each equation's syndrome, then one for the known part of each parity output. */
static int build_gather(const struct system *system, const struct xc_piece *piece,
                        struct xs_matrix *gather)
{
    const struct xc_shape *shape = &system->generator->shape;
    const struct xc_cells *outputs = &piece->outputs;
    size_t first_parity = cells_rank(outputs, shape->k * shape->substrips), row = 0;
    size_t rows = system->equations.count + outputs->count - first_parity;
    int error = xs_matrix_init(gather, rows * shape->w, piece->inputs.count * shape->w);

    if (error)
        return error;
    for (; row < system->equations.count; row++) {
        uint32_t cell = system->equations.cells[row];

        add_equation(system->generator, cell, &piece->inputs, gather, row);
        xc_linear_add_identity(gather, (struct xc_block){row, cells_rank(&piece->inputs, cell)},
                               shape->w);
    }
    for (size_t i = first_parity; i < outputs->count; i++)
        add_equation(system->generator, outputs->cells[i], &piece->inputs, gather, row++);
    return 0;
}

/* Each output's part that lies in the unknowns. */
static int build_needs(const struct system *system, const struct xc_cells *outputs,
                       struct xs_matrix *needs)
{
    unsigned w = system->generator->shape.w;
    int error = xs_matrix_init(needs, outputs->count * w, system->unknowns.count * w);

    for (size_t row = 0, column; !error && row < outputs->count; row++) {
        if (cells_find(&system->unknowns, outputs->cells[row], &column))
            xc_linear_add_identity(needs, (struct xc_block){row, column}, w);
        else
            add_equation(system->generator, outputs->cells[row], &system->unknowns, needs, row);
    }
    return error;
}

/* Widens the outputs in terms of syndromes by the known parts, which pass through. */
static int build_solve(const struct system *system, const struct xs_matrix *of_syndromes,
                       struct xc_piece *piece)
{
    const struct xc_shape *shape = &system->generator->shape;
    size_t known_part = system->equations.count;
    int error = xs_matrix_init(&piece->solve, of_syndromes->rows, piece->gather.rows);

    for (size_t row = 0; !error && row < piece->outputs.count; row++) {
        for (size_t column = 0; column < system->equations.count; column++) {
            struct xc_block block = {row, column};

            xc_linear_add_block(&piece->solve, block, of_syndromes, block, shape->w);
        }
        if (is_parity(shape, piece->outputs.cells[row]))
            xc_linear_add_identity(&piece->solve, (struct xc_block){row, known_part++}, shape->w);
    }
    return error;
}

static int solve_system(const struct system *system, struct xc_piece *piece)
{
    struct xs_matrix inverse = {0}, needs = {0}, of_syndromes = {0};
    int error = invert_system(system, &inverse);

    if (!error)
        error = build_needs(system, &piece->outputs, &needs);
    if (!error)
        error = xc_linear_multiply(&needs, &inverse, &of_syndromes);
    if (!error)
        error = build_gather(system, piece, &piece->gather);
    if (!error)
        error = build_solve(system, &of_syndromes, piece);
    if (!error)
        error = xc_linear_multiply(&piece->solve, &piece->gather, &piece->matrix);
    xs_matrix_free(&inverse);
    xs_matrix_free(&needs);
    xs_matrix_free(&of_syndromes);
    return error;
}

int xc_piece_decode(const struct xc_generator *generator, uint32_t lost, uint32_t wanted,
                    struct xc_piece *piece)
{
    const struct xc_shape *shape = &generator->shape;
    struct system system = {.generator = generator};
    int error = 0;

    *piece = (struct xc_piece){0};
    if (shape->substrips > 1 && __builtin_popcount(lost) == 1 && anchor_of(lost) < shape->k)
        pose_repair(&system, anchor_of(lost), piece);
    else
        error = pose_decoding(&system, lost, wanted, piece);
    if (error)
        return error;

    piece->inputs = system.equations;
    add_sources(shape, &system.equations, lost, &piece->inputs);
    add_sources(shape, &piece->outputs, lost, &piece->inputs);
    assert(piece->inputs.count + piece->outputs.count <= XC_MAX_PIECE_CELLS);

    if (system.unknowns.count)
        error = solve_system(&system, piece);
    else
        error = build_gather(&system, piece, &piece->matrix);
    if (error)
        xc_piece_free(piece);
    return error;
}

int xc_piece_contribution(const struct xc_generator *generator, unsigned shard,
                          struct xc_piece *piece)
{
    const struct xc_shape *shape = &generator->shape;
    const struct system no_system = {.generator = generator};
    const struct xc_cells alone = {.count = 1};

    *piece = (struct xc_piece){0};
    cells_add(&piece->inputs, shard * shape->substrips);
    for (unsigned parity = 0; parity < shape->m; parity++)
        cells_add(&piece->outputs, xc_zigzag_sink(shape, shard * shape->substrips, parity));
    list_shifts(shape, &alone, piece);
    return build_gather(&no_system, piece, &piece->matrix);
}

void xc_piece_free(struct xc_piece *piece)
{
    xs_matrix_free(&piece->matrix);
    xs_matrix_free(&piece->gather);
    xs_matrix_free(&piece->solve);
}
