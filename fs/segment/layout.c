#include "fs/segment/layout.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "fs/base/bytes.h"
#include "fs/base/hash.h"

int segment_bind(struct segment *segment, struct xc_code *code, struct xc_code *short_code)
{
    const struct xc_shape *full = xc_code_shape(code), *tail = xc_code_shape(short_code);
    const struct segment_row *row = &segment->row;
    segment->code = code;
    segment->short_code = short_code;
    segment->durable_runs = row->run_count;
    segment->k = full->k;
    segment->m = full->m;
    segment->tolerance = (unsigned)min_u64(full->tolerance, tail->tolerance);
    const bool consistent =
        tail->k == full->k && tail->m == full->m && tail->substrips == 1 &&
        row->shards == full->k + full->m && row->block && row->block <= SECTOR &&
        row->block % full->group == 0 && row->block % tail->group == 0 && row->strip_rows &&
        row->strip_rows <= STRIP_MAX_ROWS && row->strip_rows % full->substrips == 0 &&
        segment_rows(segment, row->run_count) <= SEGMENT_MAX_ROWS;
    return consistent ? 0 : -EIO;
}

uint32_t segment_rows(const struct segment *segment, uint32_t runs)
{
    uint32_t rows = 0;
    for (uint32_t i = 0; i < runs; i++)
        rows += segment->row.runs[i];
    return rows;
}

uint64_t segment_shard_size(const struct segment *segment, unsigned shard, uint32_t runs)
{
    const size_t stride = segment_stride(segment, shard);
    uint64_t size = SHARD_HEADER;
    for (uint32_t i = 0; i < runs; i++)
        size += round_up(segment->row.runs[i] * stride, SECTOR);
    return size;
}

bool segment_locate(const struct segment *segment, uint64_t row, struct stripe *stripe)
{
    uint32_t run = 0, start = 0;
    while (run < segment->row.run_count && row >= start + segment->row.runs[run])
        start += segment->row.runs[run++];
    if (run == segment->row.run_count)
        return false;
    const uint32_t full = segment->row.strip_rows;
    const uint32_t within = (uint32_t)(row - start) / full * full;
    const unsigned k = segment->k;
    stripe->first_row = start + within;
    stripe->rows = (uint32_t)min_u64(full, segment->row.runs[run] - within);
    stripe->data_offset = segment_shard_size(segment, 0, run) + within * segment_stride(segment, 0);
    stripe->parity_offset =
        segment_shard_size(segment, k, run) + within * segment_stride(segment, k);
    stripe->code = stripe->rows == full ? segment->code : segment->short_code;
    return true;
}

int segment_shard_on(const struct segment *segment, uint32_t member)
{
    for (unsigned i = 0; i < segment->row.shards; i++) {
        if (segment->row.disks[i] == member)
            return (int)i;
    }
    return -1;
}

uint64_t segment_positions(const struct segment *segment)
{
    return segment_rows(segment, segment->row.run_count) * segment_row_bytes(segment);
}

bool liveness_any(const struct liveness *live, const struct stripe *stripe)
{
    for (uint32_t row = stripe->first_row; row < stripe->first_row + stripe->rows; row++) {
        if (live->rows[row / 64] >> row % 64 & 1)
            return true;
    }
    return false;
}

/* ---- Checksums ---- */

static uint64_t block_checksum(const struct segment *segment, unsigned shard, uint32_t row,
                               const uint8_t *block)
{
    uint8_t place[ID_SIZE + 8];
    memcpy(place, segment->row.id.bytes, ID_SIZE);
    le_put(place + ID_SIZE, 4, shard);
    le_put(place + ID_SIZE + 4, 4, row);
    return hash64(block, segment_stride(segment, shard) - CHECKSUM, hash64(place, sizeof place, 0));
}

void block_set_checksum(const struct segment *segment, unsigned shard, uint32_t row, uint8_t *block)
{
    le_put(block + segment_stride(segment, shard) - CHECKSUM, CHECKSUM,
           block_checksum(segment, shard, row, block));
}

bool block_check(const struct segment *segment, unsigned shard, uint32_t row, const uint8_t *block)
{
    return le_get(block + segment_stride(segment, shard) - CHECKSUM, CHECKSUM) ==
           block_checksum(segment, shard, row, block);
}

/* ---- File names ---- */

static void name_format(const struct shard_name *name, const char *suffix, char text[FILE_NAME_MAX])
{
    snprintf(text, FILE_NAME_MAX, "%" PRIu64 "-%s.%u%s", name->number, id_format(&name->id).text,
             name->shard, suffix);
}

struct file *shard_file(struct disk_handle *handle, const struct shard_name *name,
                        const char *suffix)
{
    char text[FILE_NAME_MAX];
    name_format(name, suffix, text);
    return file_new(handle, FOLDER_SHARDS, text);
}

bool shard_name_parse(const char *text, struct shard_name *name, bool *temporary)
{
    char *rest, expected[FILE_NAME_MAX];
    name->number = strtoull(text, &rest, 10);
    if (*rest != '-' || !id_parse(rest + 1, &name->id) || rest[1 + ID_DIGITS] != '.')
        return false;
    name->shard = (unsigned)strtoul(rest + 2 + ID_DIGITS, &rest, 10);
    *temporary = *rest;
    name_format(name, *temporary ? NEW_SUFFIX : "", expected);
    return name->number && strcmp(text, expected) == 0;
}

/* ---- Headers ---- */

enum {
    AT_FORMAT = 8,
    AT_SHARD = 12,
    AT_POOL = 16,
    AT_ID = 32,
    AT_NUMBER = 48,
    AT_EPOCH = 56,
    AT_COMMIT = 64,
    AT_BLOCK = 72,
    AT_STRIP_ROWS = 76,
    AT_CODE_SIZE = 80,
    AT_SHORT_CODE_SIZE = 84,
    AT_CODES = 88,
    AT_CHECKSUM = SHARD_HEADER - CHECKSUM,
};

static const uint8_t magic[AT_FORMAT] = {'x', 'o', 'r', 'f', 's', 'S', 'H', 'D'};

void header_format(const struct segment *segment, unsigned shard, const struct id *pool,
                   const struct stamp *origin, uint8_t header[SHARD_HEADER])
{
    memset(header, 0, SHARD_HEADER);
    memcpy(header, magic, sizeof magic);
    le_put(header + AT_FORMAT, 4, SHARD_VERSION);
    le_put(header + AT_SHARD, 4, shard);
    memcpy(header + AT_POOL, pool->bytes, ID_SIZE);
    memcpy(header + AT_ID, segment->row.id.bytes, ID_SIZE);
    le_put(header + AT_NUMBER, 8, segment->row.number);
    le_put(header + AT_EPOCH, 8, origin->epoch);
    le_put(header + AT_COMMIT, 8, origin->sequence);
    le_put(header + AT_BLOCK, 4, segment->row.block);
    le_put(header + AT_STRIP_ROWS, 4, segment->row.strip_rows);
    const size_t size = xc_code_describe(segment->code, header + AT_CODES);
    le_put(header + AT_CODE_SIZE, 4, size);
    le_put(header + AT_SHORT_CODE_SIZE, 4,
           xc_code_describe(segment->short_code, header + AT_CODES + size));
    le_put(header + AT_CHECKSUM, CHECKSUM, hash64(header, AT_CHECKSUM, 0));
}

bool header_origin(const uint8_t header[SHARD_HEADER], struct stamp *origin)
{
    *origin = (struct stamp){.epoch = le_get(header + AT_EPOCH, 8),
                             .sequence = le_get(header + AT_COMMIT, 8)};
    return memcmp(header, magic, sizeof magic) == 0 &&
           le_get(header + AT_CHECKSUM, CHECKSUM) == hash64(header, AT_CHECKSUM, 0);
}

bool header_is_of_pool(const uint8_t header[SHARD_HEADER], const struct id *pool)
{
    return memcmp(header + AT_POOL, pool->bytes, ID_SIZE) == 0;
}

bool header_matches(const struct segment *segment, unsigned shard, const struct id *pool,
                    const uint8_t header[SHARD_HEADER])
{
    struct stamp origin;
    uint8_t expected[SHARD_HEADER];
    if (!header_origin(header, &origin))
        return false;
    header_format(segment, shard, pool, &origin, expected);
    return memcmp(header, expected, SHARD_HEADER) == 0;
}
