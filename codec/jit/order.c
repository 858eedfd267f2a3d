#include "codec/jit/order.h"

#include <errno.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>

/* Gains are in fractions of a freed register. */
enum {
    REGISTER = 840,
    NOISE = 64,
    SKIPPED_PACKET = 3 * REGISTER,
};

/* A value of the sums. */
struct value {
    uint32_t name; /* in the order; for an unfinished sum its partial result, or XC_NONE */
    uint32_t uses_left;
    uint32_t terms_left;
    int gain;     /* of one use now */
    bool ready;   /* an input, or a finished sum */
    bool touched; /* has been in a register */
};

struct orderer {
    const struct xc_sums *sums;
    struct xc_order *order;
    unsigned w, arity;
    uint64_t random;
    struct value *values;
    uint32_t *terms; /* each sum's remaining terms come first in its range */
};

/* A link that could come next: the sum's partial result, if any, and its first `count` terms. */
struct move {
    size_t sum;
    unsigned count;
    int gain;
};

/* Each use does its share to free the register, and the first use of an input takes one. */
static void appraise(struct orderer *orderer, size_t index)
{
    struct value *value = &orderer->values[index];

    orderer->random = orderer->random * UINT64_C(6364136223846793005) + 1;
    value->gain = (int)(orderer->random >> 33) % NOISE - (value->touched ? 0 : REGISTER);
    if (value->uses_left)
        value->gain += REGISTER / (int)value->uses_left;
    for (size_t i = index - index % orderer->w; !value->touched && i < index; i++)
        if (!orderer->values[i].touched && orderer->values[i].uses_left)
            value->gain -= SKIPPED_PACKET;
}

static void use(struct orderer *orderer, size_t index)
{
    struct value *value = &orderer->values[index];
    bool first_read = !value->touched;

    value->uses_left--;
    value->touched = true;
    appraise(orderer, index);
    while (first_read && ++index % orderer->w)
        appraise(orderer, index);
}

static void apply(struct orderer *orderer, struct move move)
{
    const struct xc_sum *sum = &orderer->sums->sums[move.sum];
    struct value *result = &orderer->values[orderer->sums->inputs + move.sum];
    uint32_t *terms = &orderer->terms[sum->first];
    struct xc_link link = {.output = XC_NONE};

    if (result->name != XC_NONE)
        link.sources[link.count++] = result->name;
    for (unsigned i = move.count; i-- > 0;) {
        link.sources[link.count++] = orderer->values[terms[i]].name;
        use(orderer, terms[i]);
        terms[i] = terms[--result->terms_left];
    }
    if (result->terms_left == 0) {
        link.output = sum->output;
        result->ready = result->touched = true;
        appraise(orderer, orderer->sums->inputs + move.sum);
    }
    result->name = (uint32_t)(orderer->order->inputs + orderer->order->count);
    orderer->order->links[orderer->order->count++] = link;
}

/* The fewest and most terms that the sum's next link may take without costing one link more. */
static void term_limits(const struct orderer *orderer, const struct value *sum, unsigned *fewest,
                        unsigned *most)
{
    unsigned partial = sum->name != XC_NONE, room = orderer->arity - partial;

    *most = sum->terms_left < room ? sum->terms_left : room;
    *fewest = orderer->arity == 3 && (sum->terms_left + partial) % 2 == 0 && sum->terms_left
                  ? room - 1
                  : *most;
}

static void order_in_turn(struct orderer *orderer)
{
    for (size_t i = 0; i < orderer->sums->count; i++) {
        const struct value *sum = &orderer->values[orderer->sums->inputs + i];

        while (!sum->ready) {
            unsigned fewest, most;

            term_limits(orderer, sum, &fewest, &most);
            apply(orderer, (struct move){i, fewest, 0});
        }
    }
}

/* Brings the ready term of most gain to `place`, from there on. Returns whether there is one. */
static bool promote_term(const struct orderer *orderer, uint32_t *terms, size_t place, size_t count)
{
    const struct value *values = orderer->values;
    size_t best = count;

    for (size_t i = place; i < count; i++)
        if (values[terms[i]].ready &&
            (best == count || values[terms[i]].gain > values[terms[best]].gain))
            best = i;
    if (best == count)
        return false;

    uint32_t term = terms[best];
    terms[best] = terms[place];
    terms[place] = term;
    return true;
}

static void consider_sum(const struct orderer *orderer, size_t index, struct move *best)
{
    const struct value *sum = &orderer->values[orderer->sums->inputs + index];
    uint32_t *terms = &orderer->terms[orderer->sums->sums[index].first];
    int gain = sum->name == XC_NONE ? -REGISTER : 0;
    unsigned fewest, most;

    term_limits(orderer, sum, &fewest, &most);
    for (unsigned count = 0;; count++) {
        /* A finished output leaves its register, and a finished term starts to. */
        int finish = count == sum->terms_left ? REGISTER / (int)(sum->uses_left + 1) : 0;

        if (count >= fewest && gain + finish > best->gain)
            *best = (struct move){index, count, gain + finish};
        if (count == most || !promote_term(orderer, terms, count, sum->terms_left))
            return;
        gain += orderer->values[terms[count]].gain;
    }
}

static void order_greedily(struct orderer *orderer)
{
    for (;;) {
        struct move best = {.gain = INT_MIN};

        for (size_t i = 0; i < orderer->sums->count; i++)
            if (!orderer->values[orderer->sums->inputs + i].ready)
                consider_sum(orderer, i, &best);
        if (best.gain == INT_MIN)
            return;
        apply(orderer, best);
    }
}

static void start(struct orderer *orderer)
{
    const struct xc_sums *sums = orderer->sums;

    memcpy(orderer->terms, sums->terms, sums->term_count * sizeof *sums->terms);
    for (size_t i = 0; i < sums->count; i++)
        orderer->values[sums->inputs + i] =
            (struct value){.name = XC_NONE, .terms_left = sums->sums[i].count};
    for (size_t i = 0; i < sums->term_count; i++)
        orderer->values[sums->terms[i]].uses_left++;
    for (uint32_t i = 0; i < sums->inputs; i++) {
        orderer->values[i].name = i;
        orderer->values[i].ready = true;
        appraise(orderer, i);
    }
}

int xc_order_build(const struct xc_sums *sums, unsigned w, unsigned arity, unsigned variant,
                   struct xc_order *order)
{
    struct orderer orderer = {
        .sums = sums,
        .order = order,
        .w = w,
        .arity = arity,
        .random = variant,
        .values = calloc(sums->inputs + sums->count, sizeof *orderer.values),
        .terms = calloc(sums->term_count + 1, sizeof *orderer.terms),
    };
    int error = -ENOMEM;

    *order = (struct xc_order){
        .inputs = sums->inputs,
        .outputs = sums->outputs,
        .links = calloc(sums->term_count + sums->count, sizeof *order->links),
    };
    if (orderer.values && orderer.terms && order->links) {
        start(&orderer);
        if (variant == 0)
            order_in_turn(&orderer);
        else
            order_greedily(&orderer);
        error = 0;
    }
    free(orderer.values);
    free(orderer.terms);
    if (error)
        xc_order_free(order);
    return error;
}

void xc_order_free(struct xc_order *order)
{
    free(order->links);
    *order = (struct xc_order){0};
}
