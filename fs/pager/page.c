#include "fs/pager/page.h"

#include "fs/base/bytes.h"
#include "fs/base/hash.h"

enum {
    AT_SEQUENCE = PAGE - PAGE_TRAILER,
    AT_EPOCH = AT_SEQUENCE + 8,
    AT_PREVIOUS = AT_EPOCH + 8,
    AT_EPOCH_NUMBER = AT_PREVIOUS + 8,
    AT_NUMBER = AT_EPOCH_NUMBER + 4,
    AT_FRAMES = AT_NUMBER + 4,
    AT_PAGE_COUNT = AT_FRAMES + 4,
    AT_CHECKSUM = AT_PAGE_COUNT + 4,
};

void page_stamp(uint8_t page[PAGE], uint64_t seed, uint32_t number, const struct stamp *stamp)
{
    le_put(page + AT_SEQUENCE, 8, stamp->sequence);
    le_put(page + AT_EPOCH, 8, stamp->epoch);
    le_put(page + AT_PREVIOUS, 8, stamp->previous);
    le_put(page + AT_EPOCH_NUMBER, 4, stamp->epoch_number);
    le_put(page + AT_NUMBER, 4, number);
    le_put(page + AT_FRAMES, 4, stamp->frames);
    le_put(page + AT_PAGE_COUNT, 4, stamp->page_count);
    le_put(page + AT_CHECKSUM, 8, hash64(page, AT_CHECKSUM, seed));
}

uint64_t page_sequence(const uint8_t page[PAGE])
{
    return le_get(page + AT_SEQUENCE, 8);
}

uint32_t page_check(const uint8_t page[PAGE], uint64_t seed, struct stamp *stamp)
{
    *stamp = (struct stamp){
        .sequence = le_get(page + AT_SEQUENCE, 8),
        .epoch = le_get(page + AT_EPOCH, 8),
        .previous = le_get(page + AT_PREVIOUS, 8),
        .epoch_number = (uint32_t)le_get(page + AT_EPOCH_NUMBER, 4),
        .frames = (uint32_t)le_get(page + AT_FRAMES, 4),
        .page_count = (uint32_t)le_get(page + AT_PAGE_COUNT, 4),
    };
    const uint32_t number = (uint32_t)le_get(page + AT_NUMBER, 4);
    const bool sound = le_get(page + AT_CHECKSUM, 8) == hash64(page, AT_CHECKSUM, seed) &&
                       stamp->sequence && stamp->sequence < INT64_MAX && stamp->frames &&
                       stamp->page_count < MAP_FIRST && page_exists(number, stamp->page_count);
    return sound ? number : 0;
}
