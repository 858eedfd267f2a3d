#include "fs/mount/refusals.h"

#include "fs/base/bytes.h"

/* A note is an inode's number above an errno. */
enum {
    ERROR_BITS = 12
};

void refusals_note(struct refusals *refusals, uint64_t number, int error)
{
    refusals->notes[number % COUNT(refusals->notes)] = number << ERROR_BITS | (uint64_t)-error;
}

int refusals_take(struct refusals *refusals, uint64_t number)
{
    atomic_uint_fast64_t *slot = &refusals->notes[number % COUNT(refusals->notes)];
    uint_fast64_t note = *slot;
    if (note >> ERROR_BITS != number || !atomic_compare_exchange_strong(slot, &note, 0))
        return 0;
    return -(int)(note % (1 << ERROR_BITS));
}
