/* The product checks no locks. Test builds link tests/lockdep/ in place of this file. */
#include "fs/base/lock.h"

void lock_assert_held(const struct lock *lock)
{
    (void)lock;
}

void lock_assert_order(const struct lock *lock)
{
    (void)lock;
}

void lock_note_held(const struct lock *lock, bool ordered)
{
    (void)lock, (void)ordered;
}

void lock_note_released(const struct lock *lock)
{
    (void)lock;
}
