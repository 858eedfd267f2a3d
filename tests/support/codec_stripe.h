/*
 * A stripe of random data to try a code on. Its parity comes from the code's bit matrix, one byte
 * at a time, and owes nothing to schedulers or kernels. Needs only libc, so it also runs
 * cross-built.
 *
 * Each check says on stderr what went wrong. Running out of memory aborts.
 */
#ifndef CODEC_STRIPE_H
#define CODEC_STRIPE_H

#include "codec/xorcodec.h"
#include "sched/xorsched.h"

struct codec_stripe {
    struct xc_code *code;
    const struct xc_shape *shape;
    size_t length, cell_count;
    uint8_t **cells;        /* the right bytes */
    uint8_t **work;         /* as many cells again, with guard bytes between them */
    uint8_t *memory;        /* holds both */
    const uint8_t **inputs; /* room for a plan's arguments */
    uint8_t **outputs;
};

/* 32 random bits. */
uint64_t codec_random(uint64_t *state);

/* Aborts with the library's message if the code is refused. */
struct xc_code *codec_make(const char *family, unsigned k, unsigned m, unsigned w);

/* The plain reference: multiplies cells of w packets a group by a bit matrix. */
void codec_multiply(const struct xs_matrix *matrix, unsigned w, uint8_t *const *inputs,
                    uint8_t *const *outputs, size_t length);

/* Takes the code over. Cells start `misalign` bytes, at most 63, after a multiple of 64. */
void codec_stripe_open(struct codec_stripe *stripe, struct xc_code *code, size_t groups,
                       size_t misalign);
void codec_stripe_close(struct codec_stripe *stripe);

/* FNV-1a of the parity that xc_encode gives. */
uint64_t codec_stripe_digest(struct codec_stripe *stripe);

bool codec_stripe_encodes(struct codec_stripe *stripe);
bool codec_stripe_recovers(struct codec_stripe *stripe, uint32_t lost, uint32_t wanted);

/* Every pattern within the tolerance, wanting all that is lost and then one shard of it. */
bool codec_stripe_recovers_all(struct codec_stripe *stripe);

/* Changes each data shard in turn. */
bool codec_stripe_updates(struct codec_stripe *stripe);

#endif
