#include "fs/files/acl.h"

#include "fs/base/bytes.h"

/* A version of 32 bits, then entries: a tag and permissions of 16 bits each, and an id of 32. */
enum {
    HEADER = 4,
    ENTRY = 8,
    PERMISSIONS_AT = 2,
    VERSION = 2
};

/* Entries come in this order. */
enum {
    TAG_OWNER = 0x01,
    TAG_USER = 0x02,
    TAG_OWNING_GROUP = 0x04,
    TAG_GROUP = 0x08,
    TAG_MASK = 0x10,
    TAG_OTHERS = 0x20,
    TAGS_NAMED = TAG_USER | TAG_GROUP,
    TAGS_NEEDED = TAG_OWNER | TAG_OWNING_GROUP | TAG_OTHERS
};

bool acl_is_valid(const uint8_t *acl, size_t size)
{
    if (size < HEADER || (size - HEADER) % ENTRY || le_get(acl, HEADER) != VERSION)
        return false;
    unsigned seen = 0, last = 0;
    for (size_t at = HEADER; at < size; at += ENTRY) {
        const unsigned tag = (unsigned)le_get(acl + at, 2);
        const bool known = tag && tag <= TAG_OTHERS && !(tag & (tag - 1));
        const bool in_order = tag > last || (tag == last && tag & TAGS_NAMED);
        if (!known || !in_order || le_get(acl + at + PERMISSIONS_AT, 2) > 7)
            return false;
        seen |= tag;
        last = tag;
    }
    return (seen & TAGS_NEEDED) == TAGS_NEEDED && (seen & TAG_MASK || !(seen & TAGS_NAMED));
}

bool acl_is_extended(size_t size)
{
    return size > HEADER + 3 * ENTRY;
}

/*
 * Where the permissions lie that the mode shows at `shift`. The entry before the last is the mask,
 * or the owning group's when there is no mask.
 */
static size_t class_at(size_t size, unsigned shift)
{
    return (shift == 6 ? HEADER : size - (shift == 3 ? 2 * ENTRY : ENTRY)) + PERMISSIONS_AT;
}

uint32_t acl_permissions(const uint8_t *acl, size_t size)
{
    uint32_t mode = 0;
    for (unsigned shift = 0; shift <= 6; shift += 3)
        mode |= (uint32_t)acl[class_at(size, shift)] << shift;
    return mode;
}

void acl_set_permissions(uint8_t *acl, size_t size, uint32_t mode)
{
    for (unsigned shift = 0; shift <= 6; shift += 3)
        acl[class_at(size, shift)] = mode >> shift & 7;
}
