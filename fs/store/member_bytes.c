#include "fs/store/member_bytes.h"

static size_t find(const struct member_bytes *sums, uint32_t member)
{
    size_t at = 0;
    while (at < sums->count && sums->of[at].member != member)
        at++;
    return at;
}

int64_t member_bytes_get(const struct member_bytes *sums, uint32_t member)
{
    const size_t at = find(sums, member);
    return at < sums->count ? sums->of[at].bytes : 0;
}

/* A member whose count falls to 0 gives up its place, so only a corrupt catalog fills them all. */
void member_bytes_add(struct member_bytes *sums, uint32_t member, int64_t bytes)
{
    const size_t at = find(sums, member);
    if (at == DISKS_MAX)
        return;
    if (at == sums->count) {
        sums->of[sums->count].member = member;
        sums->of[sums->count++].bytes = 0;
    }
    sums->of[at].bytes = (int64_t)((uint64_t)sums->of[at].bytes + (uint64_t)bytes);
    if (!sums->of[at].bytes)
        sums->of[at] = sums->of[--sums->count];
}

void member_bytes_merge(struct member_bytes *sums, const struct member_bytes *more)
{
    for (size_t i = 0; i < more->count; i++)
        member_bytes_add(sums, more->of[i].member, more->of[i].bytes);
}
