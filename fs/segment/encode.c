#include "fs/segment/encode.h"

#include <errno.h>
#include <string.h>

#include "fs/os/bulk.h"

/* Keeps the parity blocks of a codeword from sharing cache sets with each other and the data. */
enum {
    STAGGER = 5 * XC_PACKET
};

struct encoding {
    const struct segment *segment;
    const struct stripe *stripe;
    uint8_t *data, *parity;
    size_t data_cells, cell_count;
    uint32_t spacing; /* rows from one substrip to the next */
    uint8_t **cells;  /* of one codeword; those of parity are scratch memory */
};

static void set_checksum(const struct encoding *job, size_t cell, size_t index)
{
    const uint32_t rows = job->stripe->rows;
    block_set_checksum(job->segment, (unsigned)(index / rows),
                       (uint32_t)(job->stripe->first_row + index % rows), job->cells[cell]);
}

static int encode_codeword(const struct encoding *job, uint32_t row)
{
    const size_t block = job->segment->row.block, stride = block + CHECKSUM;
    for (size_t i = 0; i < job->data_cells; i++) {
        job->cells[i] = job->data + (i * job->spacing + row) * block;
        set_checksum(job, i, i * job->spacing + row);
    }
    const int error = xc_encode(job->stripe->code, (const uint8_t *const *)job->cells,
                                job->cells + job->data_cells, block);
    for (size_t i = job->data_cells; i < job->cell_count && !error; i++) {
        set_checksum(job, i, i * job->spacing + row);
        memcpy(job->parity + ((i - job->data_cells) * job->spacing + row) * stride, job->cells[i],
               stride);
    }
    return error;
}

/* A codeword at a time, so that each block is hashed and coded while in the first-level cache. */
int stripe_encode(const struct segment *segment, const struct stripe *stripe, uint8_t *blocks)
{
    const uint32_t substrips = xc_code_shape(stripe->code)->substrips;
    const size_t parity_cells = (size_t)segment->m * substrips;
    const size_t slot = segment->row.block + STAGGER;
    struct encoding job = {.segment = segment,
                           .stripe = stripe,
                           .data_cells = (size_t)segment->k * substrips,
                           .cell_count = (size_t)segment->row.shards * substrips,
                           .spacing = stripe->rows / substrips};
    job.data = blocks;
    job.parity = blocks + (size_t)segment->k * stripe->rows * segment->row.block;
    uint8_t *scratch = bulk_alloc(parity_cells * slot + job.cell_count * sizeof *job.cells);
    if (!scratch)
        return -ENOMEM;
    job.cells = (uint8_t **)(scratch + parity_cells * slot);
    for (size_t i = 0; i < parity_cells; i++)
        job.cells[job.data_cells + i] = scratch + i * slot;
    int error = 0;
    for (uint32_t row = 0; row < job.spacing && !error; row++)
        error = encode_codeword(&job, row);
    bulk_free(scratch);
    return error;
}
