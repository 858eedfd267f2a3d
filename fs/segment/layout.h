/*
 * Where a segment's bytes lie in its shard files. Pure arithmetic; docs/format.md has the picture.
 *
 * A row is one block of each shard. A run is the rows that one commit added, and starts on a sector
 * of its own. It is cut into stripes of `strip_rows` rows, the last of which may be short. Within a
 * stripe, the data fills shard 0's blocks first, then shard 1's.
 */
#ifndef XORFS_SEGMENT_LAYOUT_H
#define XORFS_SEGMENT_LAYOUT_H

#include "fs/catalog/segments.h"
#include "fs/disk/batch.h"

enum {
    CHECKSUM = 8,
    SHARD_VERSION = 1,
    SHARD_HEADER = SECTOR,
    SEGMENT_MAX_ROWS = 8192,
    STRIP_MAX_ROWS = 1024,
};

struct segment {
    struct segment_row row;
    struct xc_code *code, *short_code; /* the store owns them */
    unsigned k, m, tolerance;
    uint32_t durable_runs; /* fewer than row.run_count only while it is being written */
};

struct stripe {
    uint32_t first_row, rows;
    uint64_t data_offset, parity_offset; /* of its strip in a data shard, and in a parity shard */
    struct xc_code *code;
};

/* Fills in the rest from `row` and the codes. -EIO if they contradict each other. */
int segment_bind(struct segment *segment, struct xc_code *code, struct xc_code *short_code);

/* The file data in a block. Its last bytes are its checksum, which parity thus covers too. */
static inline size_t segment_payload(const struct segment *segment)
{
    return segment->row.block - CHECKSUM;
}

/* The bytes that a block takes in the shard. A parity block is followed by its checksum. */
static inline size_t segment_stride(const struct segment *segment, unsigned shard)
{
    return segment->row.block + (shard < segment->k ? 0 : CHECKSUM);
}

/* The payload of a row. Positions count payload, so a stripe starts at its first row times this. */
static inline uint64_t segment_row_bytes(const struct segment *segment)
{
    return segment->k * segment_payload(segment);
}

static inline uint64_t stripe_offset(const struct segment *segment, const struct stripe *stripe,
                                     unsigned shard)
{
    return shard < segment->k ? stripe->data_offset : stripe->parity_offset;
}

/* The rows, and the length of a shard file, up to the end of the first `runs` runs. */
uint32_t segment_rows(const struct segment *segment, uint32_t runs);
uint64_t segment_shard_size(const struct segment *segment, unsigned shard, uint32_t runs);

/* Finds the stripe that holds a row. False if the segment ends before it. */
bool segment_locate(const struct segment *segment, uint64_t row, struct stripe *stripe);

/* The index of the first shard that the member holds, or -1. */
int segment_shard_on(const struct segment *segment, uint32_t member);

/* How many bytes of payload the segment holds, live or dead. */
uint64_t segment_positions(const struct segment *segment);

/* A bitmap of the rows that some extent refers to. Only their stripes are verified and kept. */
struct liveness {
    uint64_t rows[SEGMENT_MAX_ROWS / 64];
};

/* Whether any row of the stripe is live. */
bool liveness_any(const struct liveness *live, const struct stripe *stripe);

/* Set and verify a block's checksum. `block` has segment_stride(segment, shard) bytes. */
void block_set_checksum(const struct segment *segment, unsigned shard, uint32_t row,
                        uint8_t *block);
bool block_check(const struct segment *segment, unsigned shard, uint32_t row, const uint8_t *block);

/* What the name of a shard file says. */
struct shard_name {
    uint64_t number;
    struct id id;
    unsigned shard;
};

/* `suffix` is "" or NEW_SUFFIX. NULL when out of memory. */
struct file *shard_file(struct disk_handle *handle, const struct shard_name *name,
                        const char *suffix);
bool shard_name_parse(const char *text, struct shard_name *name, bool *temporary);

static inline struct shard_name segment_shard_name(const struct segment *segment, unsigned shard)
{
    return (struct shard_name){segment->row.number, segment->row.id, shard};
}

/* `origin` is the pool's last commit when the file is made. */
void header_format(const struct segment *segment, unsigned shard, const struct id *pool,
                   const struct stamp *origin, uint8_t header[SHARD_HEADER]);

/* Reads the origin. False if the header's magic or checksum is wrong. */
bool header_origin(const uint8_t header[SHARD_HEADER], struct stamp *origin);
bool header_is_of_pool(const uint8_t header[SHARD_HEADER], const struct id *pool);

/* Whether the header is valid and is that of this very shard, whatever its origin. */
bool header_matches(const struct segment *segment, unsigned shard, const struct id *pool,
                    const uint8_t header[SHARD_HEADER]);

#endif
