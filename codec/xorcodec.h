/*
 * Erasure codes as scheduled XORs. This is the library's one public header.
 *
 * A stripe is k data shards (0..k-1) and m parity shards (k..k+m-1). Each shard's part of it is
 * cut into `substrips` cells of equal length; only the Z codes have more than one. Cell number
 * `shard * substrips + substrip` names one. A cell is consecutive groups of w packets of
 * XC_PACKET bytes, so its length is a multiple of the code's `group`.
 *
 * Buffers may have any alignment, and 64 bytes is fastest. Wide stripes run faster when their cells
 * start a few hundred bytes apart modulo 4096, which keeps them from sharing cache sets. Outputs
 * must not overlap inputs or each other. All functions may be called on one code from many threads
 * at once, except xc_code_free and xc_code_set_kernel. The library does no I/O, starts no thread
 * and has no global state. Errors are negative errno.
 */
#ifndef XORCODEC_H
#define XORCODEC_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum {
    XC_PACKET = 64,
    XC_MAX_SHARDS = 32,
    XC_MAX_PARITY = 8,
    XC_MAX_SUBSTRIPS = 1024,
    XC_MAX_DESCRIPTION = 1024, /* bytes of a serialised code */
    XC_MAX_MESSAGE = 256,
};

struct xc_code;
struct xc_plan;

struct xc_request {
    const char *family; /* one of xc_family_name() */
    unsigned k, m;
    unsigned w;         /* 0 chooses it */
    unsigned search_ms; /* time to look for a cheaper matrix; 0 gives a fixed one at once */
    uint64_t seed;
};

struct xc_shape {
    const char *family;
    unsigned k, m, w;
    unsigned substrips;
    unsigned tolerance; /* any this many lost shards are proved to decode */
    size_t group;       /* w * XC_PACKET */
};

/* Three interpreters, and machine code made at run time. All give the same bytes. */
enum xc_kernel {
    XC_KERNEL_PORTABLE,
    XC_KERNEL_AVX2,
    XC_KERNEL_AVX512,
    XC_KERNEL_AVX2_COMPILED,
    XC_KERNEL_AVX512_COMPILED,
    XC_KERNEL_COUNT,
};

/* The families by index, then NULL. */
const char *xc_family_name(size_t index);

/* On -EINVAL, `message` gives the cause and the shapes that the family does serve. */
int xc_code_create(const struct xc_request *request, struct xc_code **code,
                   char message[XC_MAX_MESSAGE]);
void xc_code_free(struct xc_code *code);
const struct xc_shape *xc_code_shape(const struct xc_code *code);

/*
 * A description holds all that fixes the parity bytes, coefficients included, and is the same on
 * every CPU. Parsing takes untrusted bytes, is quick, and gives -EINVAL for anything malformed.
 */
size_t xc_code_describe(const struct xc_code *code, uint8_t description[XC_MAX_DESCRIPTION]);
int xc_code_parse(const uint8_t *description, size_t size, struct xc_code **code);

/* Computes all parity cells from all data cells, each `length` bytes, in cell order. */
int xc_encode(struct xc_code *code, const uint8_t *const *data, uint8_t *const *parity,
              size_t length);

/*
 * Restores the `lost` shards, a bit mask, in place. `cells` holds every cell of the stripe. Gives
 * -EIO, and writes nothing, when too many are lost.
 */
int xc_decode(struct xc_code *code, uint32_t lost, uint8_t *const *cells, size_t length);

/* Brings all parity cells up to date, in place, after one data shard's cells have changed. */
int xc_update(struct xc_code *code, unsigned shard, const uint8_t *const *old_cells,
              const uint8_t *const *new_cells, uint8_t *const *parity, size_t length);

/*
 * A plan computes every cell of the `wanted` shards from as few cells as it can of the shards that
 * are not `lost`. Both are bit masks of shards, data or parity, and `wanted` lies within `lost`.
 * Gives -EIO when those shards cannot be had. Plans are cached by pattern, in bounded memory, and a
 * new one never waits for a slow scheduler. Release each plan before freeing its code.
 */
int xc_plan_get(struct xc_code *code, uint32_t lost, uint32_t wanted, struct xc_plan **plan);
void xc_plan_release(struct xc_plan *plan);

/* The cells that the plan reads, ascending. They never change during its life. */
size_t xc_plan_inputs(const struct xc_plan *plan, const uint32_t **cells);

/* `inputs` follows xc_plan_inputs, and `outputs` holds the wanted shards' cells in cell order. */
int xc_plan_run(const struct xc_plan *plan, const uint8_t *const *inputs, uint8_t *const *outputs,
                size_t length);

/* The two-input XORs of packets that the plan does for one group of every cell. */
size_t xc_plan_xors(const struct xc_plan *plan);

/*
 * Spends about `ms` on a better schedule for one cached plan, or the encoder, that still has its
 * quick one. Later xc_plan_get and xc_encode calls use the result. Returns whether there was such
 * a plan. Meant for a background thread of the caller's.
 */
bool xc_code_improve(struct xc_code *code, unsigned ms);

/*
 * The encoder's schedule as bytes, so that a search need not be repeated. The caller frees them.
 * Loading takes untrusted bytes and checks them against the matrix; -EINVAL changes nothing.
 */
int xc_schedule_save(struct xc_code *code, uint8_t **bytes, size_t *size);
int xc_schedule_load(struct xc_code *code, const uint8_t *bytes, size_t size);

const char *xc_kernel_name(enum xc_kernel kernel);
bool xc_kernel_supported(enum xc_kernel kernel);

/*
 * A code starts on the fastest kernel that the CPU has. This chooses another, or gives -ENOTSUP,
 * and forgets the code's schedules. No other call on the code may be running.
 */
int xc_code_set_kernel(struct xc_code *code, enum xc_kernel kernel);

/* The code's kernel, or an interpreter where the system denies executable memory. */
enum xc_kernel xc_plan_kernel(const struct xc_plan *plan);

#endif
