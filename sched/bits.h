/* Bit vectors as arrays of 64-bit words. */
#ifndef XS_BITS_H
#define XS_BITS_H

#include "sched/xorsched.h"

/* Without the instruction, the compiler's builtin is a library call and slower than this. */
static inline unsigned xs_popcount(uint64_t word)
{
#if defined(__POPCNT__) || defined(__aarch64__)
    return (unsigned)__builtin_popcountll(word);
#else
    word -= word >> 1 & UINT64_C(0x5555555555555555);
    word = (word & UINT64_C(0x3333333333333333)) + (word >> 2 & UINT64_C(0x3333333333333333));
    word = (word + (word >> 4)) & UINT64_C(0x0f0f0f0f0f0f0f0f);
    return (unsigned)(word * UINT64_C(0x0101010101010101) >> 56);
#endif
}

static inline unsigned xs_lowest_bit(uint64_t word)
{
    return (unsigned)__builtin_ctzll(word);
}

static inline size_t xs_bits_count(const uint64_t *bits, size_t words)
{
    size_t count = 0;
    for (size_t i = 0; i < words; i++)
        count += xs_popcount(bits[i]);
    return count;
}

static inline size_t xs_bits_distance(const uint64_t *a, const uint64_t *b, size_t words)
{
    size_t count = 0;
    for (size_t i = 0; i < words; i++)
        count += xs_popcount(a[i] ^ b[i]);
    return count;
}

static inline void xs_bits_xor(uint64_t *sum, const uint64_t *a, const uint64_t *b, size_t words)
{
    for (size_t i = 0; i < words; i++)
        sum[i] = a[i] ^ b[i];
}

/* The first one at or after `from`, or SIZE_MAX. */
static inline size_t xs_bits_next(const uint64_t *bits, size_t words, size_t from)
{
    uint64_t mask = UINT64_MAX << (from % 64);
    for (size_t i = from / 64; i < words; i++, mask = UINT64_MAX)
        if (bits[i] & mask)
            return i * 64 + xs_lowest_bit(bits[i] & mask);
    return SIZE_MAX;
}

#define XS_EACH_ONE(index, bits, words)                                                            \
    for (size_t index = xs_bits_next(bits, words, 0); (index) != SIZE_MAX;                         \
         (index) = xs_bits_next(bits, words, (index) + 1))

static inline uint64_t *xs_matrix_row(const struct xs_matrix *matrix, size_t row)
{
    return matrix->bits + row * matrix->words;
}

int xs_matrix_transpose(const struct xs_matrix *matrix, struct xs_matrix *transpose);

#endif
