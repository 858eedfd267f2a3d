#include "codec/jit/compiler.h"

#include <errno.h>
#include <string.h>
#include <sys/mman.h>

#include "codec/jit/loop.h"

enum {
    /* A greedy order takes time with the square of the terms: a few milliseconds for these. */
    MAX_GREEDY_TERMS = 2048,
    THOROUGH_ORDERS = 8,
    CODE_ALIGNMENT = 64,
    /* Further ahead, cells a power of two apart push each other out of the first-level cache. */
    PREFETCH_BYTES = 256,
    /* Streaming wins sooner, but only if the caller does not read the outputs next. */
    UNCACHED_BYTES = 8 << 20,
};

static int try_order(const struct xc_sums *sums, struct xc_compilation how, unsigned variant,
                     struct xc_listing *best)
{
    struct xc_order order;
    struct xc_listing listing;
    int error = xc_order_build(sums, how.w, how.avx512 ? 3 : 2, variant, &order);

    if (error)
        return error;
    error = xc_listing_build(&order, how.avx512 ? 32 : 16, &listing);
    xc_order_free(&order);
    if (error)
        return error;
    if (best->instructions && xc_listing_cost(best) <= xc_listing_cost(&listing)) {
        xc_listing_free(&listing);
    } else {
        xc_listing_free(best);
        *best = listing;
    }
    return 0;
}

static int choose_listing(const struct xc_sums *sums, struct xc_compilation how,
                          struct xc_listing *best)
{
    unsigned orders = how.thorough ? THOROUGH_ORDERS : 1;
    int error = 0;

    *best = (struct xc_listing){0};
    if (sums->term_count > MAX_GREEDY_TERMS)
        return try_order(sums, how, 0, best);
    for (unsigned variant = 1; !error && variant <= orders; variant++)
        error = try_order(sums, how, variant, best);
    if (error)
        xc_listing_free(best);
    return error;
}

int xc_machine_cost(const struct xc_sums *sums, struct xc_compilation how, size_t *cost)
{
    struct xc_listing listing;
    int error = choose_listing(sums, how, &listing);

    if (error)
        return error;
    *cost = xc_listing_cost(&listing);
    xc_listing_free(&listing);
    return 0;
}

static void emit_all(const struct xc_listing *listing, unsigned w, struct xc_x86 *out,
                     struct xc_machine *machine)
{
    const struct xc_loop loops[XC_REACH_COUNT] = {
        [XC_CACHED] = {.w = w},
        [XC_UNCACHED] = {.w = w, .prefetch = PREFETCH_BYTES, .stream = true},
    };

    out->size = 0;
    for (size_t reach = 0; reach < XC_REACH_COUNT; reach++) {
        out->size += -out->size % CODE_ALIGNMENT;
        machine->starts[reach] = out->size;
        xc_loop_emit(listing, loops[reach], out);
        machine->ends[reach] = out->size;
    }
}

static int publish(const struct xc_listing *listing, unsigned w, bool avx512,
                   struct xc_machine *machine)
{
    struct xc_x86 out = {.avx512 = avx512};

    emit_all(listing, w, &out, machine);
    out.bytes = mmap(NULL, out.size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (out.bytes == MAP_FAILED)
        return -ENOMEM;
    emit_all(listing, w, &out, machine);
    if (mprotect(out.bytes, out.size, PROT_READ | PROT_EXEC) != 0) {
        munmap(out.bytes, out.size);
        return -EPERM;
    }
    machine->pages = out.bytes;
    machine->size = out.size;
    return 0;
}

int xc_machine_build(const struct xc_sums *sums, struct xc_compilation how,
                     struct xc_machine *machine)
{
    struct xc_listing listing;
    int error = choose_listing(sums, how, &listing);

    if (error)
        return error;
    *machine = (struct xc_machine){
        .input_cells = sums->inputs / how.w,
        .cells = (sums->inputs + sums->outputs) / how.w,
        .scratch = xc_loop_slots(&listing, how.avx512) * XC_PACKET,
        .cost = xc_listing_cost(&listing),
    };
    error = publish(&listing, how.w, how.avx512, machine);
    xc_listing_free(&listing);
    return error;
}

void xc_machine_free(struct xc_machine *machine)
{
    if (machine->pages)
        munmap(machine->pages, machine->size);
    *machine = (struct xc_machine){0};
}

static enum xc_reach reach_of(const struct xc_machine *machine, const union xc_pointer *table,
                              size_t length)
{
    if (machine->cells * length < UNCACHED_BYTES)
        return XC_CACHED;
    for (size_t cell = machine->input_cells; cell < machine->cells; cell++)
        if ((uintptr_t)table[cell].out % XC_PACKET)
            return XC_CACHED;
    return XC_UNCACHED;
}

void xc_machine_run(const struct xc_machine *machine, union xc_pointer *table, size_t length)
{
    const uint8_t *start = machine->pages + machine->starts[reach_of(machine, table, length)];
    void (*kernel)(const union xc_pointer *table, ptrdiff_t offset);

    if (length == 0)
        return;
    for (size_t cell = 0; cell < machine->cells; cell++)
        table[cell].in += length;

    /* ISO C has no cast from data to code; POSIX promises that the two pointers look alike. */
    memcpy(&kernel, &start, sizeof kernel);
    kernel(table, -(ptrdiff_t)length);
}
