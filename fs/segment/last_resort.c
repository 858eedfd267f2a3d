/*
 * The last resort of a degraded read, when the first decoding did not give the data: try every copy
 * of every shard, and every choice of parity. Data carries its own checksum, so a wrong guess costs
 * only time.
 */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "fs/os/bulk.h"
#include "fs/segment/copies.h"
#include "fs/segment/internal.h"

enum {
    VERSIONS_MOST = 4, /* copies of a parity block that are valid and yet differ */
    /* Bounds the input blocks tried for one codeword. Only a wide Z code has more choices. */
    EFFORT = 1 << 20,
};

/* The different contents that the copies have for one parity block. */
struct versions {
    unsigned count;
    bool valid; /* else the one version failed its checksum, which may be all that is wrong */
    const uint8_t *of[VERSIONS_MOST];
};

struct search {
    struct gather *gather;
    struct stripe_view *view;
    size_t spacing, substrips;
    struct versions *versions; /* by cell, from the first of parity on */
    const uint8_t **inputs;
    uint8_t **outputs;
    uint8_t *blank; /* stands in for an input that is not there; the outputs follow it */

    /* The current codeword. */
    uint32_t row;
    unsigned choice[XC_MAX_PARITY]; /* the version to take from each parity shard */
    uint32_t lacking;               /* data shards with a block that is not good */
    uint32_t blamed;                /* parity that was valid, and yet decoded to invalid data */
    size_t effort;                  /* what is left of EFFORT */
    bool advanced;                  /* the last tries recovered a block */
    int error;
};

static bool lacks_wanted(const struct stripe_view *view, uint32_t row)
{
    const size_t spacing = view_spacing(view), end = view_cell(view, view->segment->k, 0);
    for (size_t cell = row; cell < end; cell += spacing) {
        if ((view->cells[cell] & (CELL_WANTED | CELL_GOOD)) == CELL_WANTED)
            return true;
    }
    return false;
}

static struct versions *versions_of(const struct search *search, size_t cell)
{
    return &search->versions[cell - view_cell(search->view, search->view->segment->k, 0)];
}

/* ---- Every copy ---- */

/* Takes a block that some file has. For parity, it also records each different version. */
static void add_version(struct search *search, size_t cell, const uint8_t *block, bool valid)
{
    struct stripe_view *view = search->view;
    if (!block)
        return;
    if (valid && !(view->cells[cell] & CELL_GOOD)) {
        view->blocks[cell] = block;
        view->cells[cell] |= CELL_GOOD | CELL_DISPLACED;
    }
    if (cell < view_cell(view, view->segment->k, 0))
        return;
    struct versions *versions = versions_of(search, cell);
    if (!versions->count || (valid && !versions->valid))
        *versions = (struct versions){.count = 1, .valid = valid, .of = {block}};
    bool known = !valid;
    for (unsigned i = 0; i < versions->count && !known; i++)
        known = memcmp(versions->of[i], block, view->segment->row.block) == 0;
    if (!known && versions->count < VERSIONS_MOST)
        versions->of[versions->count++] = block;
}

/* Another copy of parity may be right where this one is wrong, but valid data is right. */
static bool is_sought(const struct stripe_view *view, unsigned shard, uint32_t row)
{
    const uint8_t flags = view->cells[view_cell(view, shard, row)];
    return flags & CELL_NEEDED && (shard >= view->segment->k || !(flags & CELL_GOOD));
}

static int read_copy(struct search *search, unsigned shard, struct file *file, uint64_t size)
{
    const struct stripe_view *view = search->view;
    const uint64_t start = stripe_offset(view->segment, &view->stripe, shard);
    const size_t stride = segment_stride(view->segment, shard);
    struct shards shards = {0};
    shards.primary[shard] = file;
    struct gather other = {.set = search->gather->set, .exhaustive = true};
    struct stripe_view *copy = gather_add(&other, view->segment, &shards, &view->stripe);
    if (!copy)
        return -ENOMEM;
    for (uint32_t row = 0; row < view->stripe.rows && start + (row + 1) * stride <= size; row++) {
        if (is_sought(view, shard, row))
            copy->cells[view_cell(view, shard, row)] |= CELL_NEEDED;
    }
    const int error = gather_read(&other);
    for (size_t i = view_cell(view, shard, 0); i < view_cell(view, shard + 1, 0) && !error; i++)
        add_version(search, i, copy->blocks[i], copy->cells[i] & CELL_GOOD);
    gather_absorb(search->gather, &other);
    return error;
}

static int read_copies(struct search *search, unsigned shard)
{
    const struct stripe_view *view = search->view;
    bool sought = false;
    for (uint32_t row = 0; row < view->stripe.rows; row++) {
        const size_t cell = view_cell(view, shard, row);
        add_version(search, cell, view->blocks[cell], view->cells[cell] & CELL_GOOD);
        sought |= is_sought(view, shard, row);
    }
    if (!sought)
        return 0;
    struct copies copies;
    int error = copies_open(search->gather->set, view->segment, shard, true, &copies);
    for (size_t i = 0; i < copies.count && !error; i++)
        error = read_copy(search, shard, copies.files[i], copies.sizes[i]);
    copies_release(&copies);
    return error;
}

/* ---- Every choice of parity ---- */

static size_t cell_at(const struct search *search, size_t codec_cell)
{
    return codec_cell * search->spacing + search->row;
}

/* Sets `lacking`, and returns the shards that have no block of the codeword. */
static uint32_t find_absent(struct search *search)
{
    const struct stripe_view *view = search->view;
    uint32_t absent = 0;
    search->lacking = 0;
    for (unsigned shard = 0; shard < view->segment->row.shards; shard++) {
        const bool data = shard < view->segment->k;
        size_t held = 0;
        for (size_t i = 0; i < search->substrips; i++) {
            const size_t cell = cell_at(search, shard * search->substrips + i);
            held +=
                data ? (view->cells[cell] & CELL_GOOD) != 0 : versions_of(search, cell)->count != 0;
        }
        absent |= held ? 0 : bit(shard);
        search->lacking |= data && held < search->substrips ? bit(shard) : 0;
    }
    return absent;
}

/* Fills in the plan's inputs. Returns the parity primaries among them, or 0 if any is invalid. */
static uint32_t choose_inputs(struct search *search, const struct xc_plan *plan)
{
    const struct stripe_view *view = search->view;
    const uint32_t *cells;
    uint32_t parity = 0;
    bool valid = true;
    for (size_t i = xc_plan_inputs(plan, &cells); i-- > 0;) {
        const size_t cell = cell_at(search, cells[i]);
        const unsigned shard = (unsigned)(cells[i] / search->substrips), k = view->segment->k;
        const struct versions *versions = shard < k ? NULL : versions_of(search, cell);
        const bool good = view->cells[cell] & CELL_GOOD;
        search->inputs[i] = good ? view->blocks[cell] : search->blank;
        if (versions && versions->count)
            search->inputs[i] =
                versions->of[min_u64(search->choice[shard - k], versions->count - 1)];
        parity |= versions && view->shards->primary[shard] ? bit(shard) : 0;
        valid &= good;
    }
    return valid ? parity : 0;
}

/* With a Z code, a bad input spoils only some outputs. The rest are kept, and help the next try. */
static void keep_valid_outputs(struct search *search, uint32_t wanted, uint32_t parity)
{
    struct stripe_view *view = search->view;
    uint8_t *const *output = search->outputs;
    for (unsigned shard = 0; shard < view->segment->k; shard++) {
        for (size_t i = 0; wanted & bit(shard) && i < search->substrips; i++, output++) {
            const size_t cell = cell_at(search, shard * search->substrips + i);
            const uint32_t row = view->stripe.first_row + (uint32_t)(cell % view->stripe.rows);
            if (view->cells[cell] & CELL_GOOD)
                continue;
            if (!block_check(view->segment, shard, row, *output)) {
                search->blamed |= parity;
                continue;
            }
            view->blocks[cell] = memcpy(view->work->reconstructed + cell * view_stride(view),
                                        *output, view->segment->row.block);
            view->cells[cell] |= CELL_GOOD;
            search->advanced = true;
        }
    }
    find_absent(search);
}

/* Decodes `wanted` without the `lost` shards. False if the code cannot decode that pattern. */
static bool try_decoding(struct search *search, uint32_t lost, uint32_t wanted)
{
    const struct stripe_view *view = search->view;
    struct xc_plan *plan;
    search->effort -= min_u64(search->effort, view->segment->row.shards * search->substrips);
    int error = xc_plan_get(view->stripe.code, lost, wanted, &plan);
    if (error == -EIO)
        return false;
    if (!error) {
        const uint32_t parity = choose_inputs(search, plan);
        error = xc_plan_run(plan, search->inputs, search->outputs, view->segment->row.block);
        xc_plan_release(plan);
        if (!error)
            keep_valid_outputs(search, wanted, parity);
    }
    search->error = search->error ? search->error : error;
    return true;
}

static bool should_continue(const struct search *search)
{
    return search->lacking && search->effort && !search->error;
}

/* Decodes without the `lost` shards and each choice of `more` of the `optional` ones. */
static void leave_out(struct search *search, uint32_t lost, uint32_t optional, unsigned more)
{
    for (; more && bit_count(optional) >= more && should_continue(search); optional &= optional - 1)
        leave_out(search, lost | (optional & -optional), optional & (optional - 1), more - 1);
    uint32_t wanted = lost & search->lacking;
    if (more || !wanted || try_decoding(search, lost, wanted) || bit_count(wanted) == 1)
        return;
    for (; wanted && should_continue(search); wanted &= wanted - 1)
        try_decoding(search, lost, wanted & -wanted);
}

/* Counts through the versions of the parity shards. False once it is back at the start. */
static bool next_choice(struct search *search)
{
    const struct segment *segment = search->view->segment;
    for (unsigned i = 0; i < segment->m; i++) {
        search->choice[i]++;
        for (size_t j = 0; j < search->substrips; j++) {
            const size_t cell = cell_at(search, (segment->k + i) * search->substrips + j);
            if (search->choice[i] < versions_of(search, cell)->count)
                return true;
        }
        search->choice[i] = 0;
    }
    return false;
}

static void search_codeword(struct search *search)
{
    const struct segment *segment = search->view->segment;
    const uint32_t parity = (bit(segment->m) - 1) << segment->k;
    memset(search->choice, 0, sizeof search->choice);
    search->effort = EFFORT;
    search->blamed = 0;
    do {
        do {
            const uint32_t absent = find_absent(search);
            const uint32_t optional = (search->lacking | parity) & ~absent;
            search->advanced = false;
            for (unsigned more = 0;
                 bit_count(absent) + more <= segment->m && should_continue(search); more++)
                leave_out(search, absent, optional, more);
        } while (search->advanced && should_continue(search));
    } while (should_continue(search) && next_choice(search));
    /* With all the data, encoding tells exactly which parity is wrong. */
    if (search->lacking)
        search->view->damaged |= search->blamed;
}

static int search_view(struct search *search)
{
    struct stripe_view *view = search->view;
    const size_t stride = view_stride(view);
    memset(search->blank, 0, stride);
    for (size_t i = 0; i < view->segment->m * search->substrips; i++)
        search->outputs[i] = search->blank + (i + 1) * stride;
    search->error = gather_read(search->gather);
    for (unsigned shard = 0; shard < view->segment->row.shards && !search->error; shard++)
        search->error = read_copies(search, shard);
    for (search->row = 0; search->row < search->spacing && !search->error; search->row++) {
        if (lacks_wanted(view, search->row))
            search_codeword(search);
    }
    return search->error;
}

/* Marks every cell of each codeword that lacks wanted data. Returns whether there is one. */
static bool mark_needs(struct stripe_view *view)
{
    const size_t spacing = view_spacing(view), end = view_cell(view, view->segment->row.shards, 0);
    bool any = false;
    for (uint32_t row = 0; row < spacing; row++) {
        if (!lacks_wanted(view, row))
            continue;
        for (size_t cell = row; cell < end; cell += spacing) {
            view_retry_cell(view, cell);
            view->cells[cell] |= CELL_NEEDED;
            any = true;
        }
    }
    return any;
}

int view_reconstruct(struct gather *gather, struct stripe_view *view)
{
    if (!mark_needs(view))
        return 0;
    gather->detours = 0;
    gather->exhaustive = true;
    const struct segment *segment = view->segment;
    const size_t spacing = view_spacing(view), substrips = view->stripe.rows / spacing;
    struct search search = {
        .gather = gather,
        .view = view,
        .spacing = spacing,
        .substrips = substrips,
        .versions = calloc(view_cell(view, segment->m, 0), sizeof *search.versions),
        .inputs = calloc(segment->row.shards * substrips, sizeof *search.inputs),
        .outputs = calloc(segment->m * substrips, sizeof *search.outputs),
        .blank = bulk_alloc((segment->m * substrips + 1) * view_stride(view))};
    view->work->reconstructed = bulk_alloc(view_cell(view, segment->k, 0) * view_stride(view));
    const bool ready = search.versions && search.inputs && search.outputs && search.blank &&
                       view->work->reconstructed;
    const int error = ready ? search_view(&search) : -ENOMEM;
    free(search.versions);
    free(search.inputs);
    free(search.outputs);
    bulk_free(search.blank);
    return error;
}
