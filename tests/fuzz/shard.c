/*
 * All that describes a shard. The first byte chooses what the rest is: a file name, a code's
 * description, a segment's geometry, or damage to a header or to a block.
 */
#include <string.h>

#include "fs/base/bytes.h"
#include "fs/segment/layout.h"
#include "tests/fuzz/fuzz.h"

static void try_name(const uint8_t *data, size_t size)
{
    char *text = strndup((const char *)data, size);
    struct shard_name name;
    bool temporary;
    if (text && shard_name_parse(text, &name, &temporary)) {
        require(strlen(text) < FILE_NAME_MAX && !strchr(text, '/'));
        require(temporary == !!strstr(text, NEW_SUFFIX));
    }
    free(text);
}

static void try_description(const uint8_t *data, size_t size)
{
    struct xc_code *code;
    uint8_t again[XC_MAX_DESCRIPTION];
    if (xc_code_parse(data, size, &code))
        return;
    const struct xc_shape *shape = xc_code_shape(code);
    require(shape->k && shape->k + shape->m <= XC_MAX_SHARDS && shape->tolerance <= shape->m);
    require(xc_code_describe(code, again) == size && memcmp(again, data, size) == 0);
    xc_code_free(code);
}

static struct xc_code *fixed_code(void)
{
    static struct xc_code *code;
    char message[XC_MAX_MESSAGE];
    const struct xc_request request = {.family = "cauchy", .k = 4, .m = 2, .w = 4};
    require(code || xc_code_create(&request, &code, message) == 0);
    return code;
}

/* In any geometry that is accepted, stripes follow each other and stay inside their files. */
static void try_geometry(const uint8_t *data, size_t size)
{
    if (size < 4)
        return;
    struct segment segment = {.row = {.shards = 6,
                                      .block = (uint32_t)le_get(data, 2),
                                      .strip_rows = (uint32_t)le_get(data + 2, 2)}};
    struct segment_row *row = &segment.row;
    for (size_t at = 4; at + 2 <= size && row->run_count < SEGMENT_MAX_RUNS; at += 2)
        row->runs[row->run_count++] = (uint16_t)le_get(data + at, 2);
    if (segment_bind(&segment, fixed_code(), fixed_code()))
        return;
    struct stripe stripe;
    uint64_t end = SHARD_HEADER;
    uint32_t next = 0;
    for (; segment_locate(&segment, next, &stripe); next += stripe.rows) {
        require(stripe.first_row == next && stripe.rows && stripe.parity_offset >= end);
        end = stripe.parity_offset + stripe.rows * segment_stride(&segment, 5);
    }
    require(next == segment_rows(&segment, row->run_count) && next <= SEGMENT_MAX_ROWS);
    require(end <= segment_shard_size(&segment, 5, row->run_count));
}

/* Every three bytes are an offset and a mask. Returns whether anything is different after all. */
static bool damage(uint8_t *bytes, size_t length, const uint8_t *data, size_t size)
{
    uint8_t before[SECTOR + CHECKSUM];
    memcpy(before, bytes, length);
    for (size_t at = 0; at + 3 <= size; at += 3)
        bytes[le_get(data + at, 2) % length] ^= data[at + 2];
    return memcmp(before, bytes, length) != 0;
}

static struct segment fixed_segment(void)
{
    struct segment segment = {.row = {.number = 1, .shards = 6, .block = SECTOR, .strip_rows = 32}};
    require(segment_bind(&segment, fixed_code(), fixed_code()) == 0);
    return segment;
}

static void try_header(const uint8_t *data, size_t size)
{
    const struct segment segment = fixed_segment();
    const struct id pool = {{1}};
    uint8_t header[SHARD_HEADER];
    header_format(&segment, 2, &pool, &(struct stamp){.epoch = 3, .sequence = 4}, header);
    const bool damaged = damage(header, sizeof header, data, size);
    require(header_matches(&segment, 2, &pool, header) == !damaged);
    require(!header_matches(&segment, 3, &pool, header));
}

static void try_block(const uint8_t *data, size_t size)
{
    const struct segment segment = fixed_segment();
    const unsigned shard = (unsigned)(size % 6);
    uint8_t block[SECTOR + CHECKSUM] = {0};
    memcpy(block, data, min_u64(size, sizeof block));
    block_set_checksum(&segment, shard, 7, block);
    const bool damaged = damage(block, segment_stride(&segment, shard), data, size);
    require(block_check(&segment, shard, 7, block) == !damaged);
    require(!block_check(&segment, shard, 8, block) && !block_check(&segment, shard ^ 1, 7, block));
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static void (*const tries[])(const uint8_t *, size_t) = {try_name, try_description,
                                                             try_geometry, try_header, try_block};
    if (size)
        tries[data[0] % COUNT(tries)](data + 1, size - 1);
    return 0;
}
