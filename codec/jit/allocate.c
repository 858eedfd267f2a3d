#include "codec/jit/allocate.h"

#include <errno.h>
#include <stdlib.h>

enum {
    /* Three loads and a result, each with a spill, then a copy and the store. */
    MAX_LINK_INSTRUCTIONS = 10,
};

struct value {
    uint32_t next_use; /* a link, or XC_NONE */
    uint32_t packet;   /* where memory holds it, or XC_NONE */
    uint8_t reg;       /* or XC_IN_MEMORY */
};

struct allocator {
    const struct xc_order *order;
    struct xc_listing *listing;
    unsigned registers;
    uint32_t holders[XC_MAX_REGISTERS]; /* each register's value, or XC_NONE */
    uint32_t pinned;                    /* the registers of the present link */
    struct value *values;
    uint32_t (*later_uses)[3]; /* of each link's sources */
    uint32_t *vacant_slots;
    size_t vacant_count;
};

static void find_uses(struct allocator *allocator)
{
    const struct xc_order *order = allocator->order;

    for (uint32_t i = 0; i < order->inputs + order->count; i++)
        allocator->values[i] =
            (struct value){XC_NONE, i < order->inputs ? i : XC_NONE, XC_IN_MEMORY};
    for (uint32_t i = (uint32_t)order->count; i-- > 0;) {
        const struct xc_link *link = &order->links[i];

        for (size_t j = 0; j < link->count; j++)
            allocator->later_uses[i][j] = allocator->values[link->sources[j]].next_use;
        for (size_t j = 0; j < link->count; j++)
            allocator->values[link->sources[j]].next_use = i;
    }
}

static void emit(struct allocator *allocator, enum xc_opcode opcode, uint8_t target, uint8_t first,
                 const struct value *last)
{
    allocator->listing->instructions[allocator->listing->count++] =
        (struct xc_instruction){opcode, target, first, last->reg, last->packet};
}

static void emit_store(struct allocator *allocator, uint8_t reg, size_t packet)
{
    const struct value place = {.packet = (uint32_t)packet, .reg = XC_IN_MEMORY};

    emit(allocator, XC_OP_STORE, reg, 0, &place);
}

/* When a register is next needed. A spill costs a store too, so it must buy more time. */
static uint64_t idle_until(const struct allocator *allocator, unsigned reg, uint32_t now)
{
    if (allocator->holders[reg] == XC_NONE)
        return UINT64_MAX;

    const struct value *value = &allocator->values[allocator->holders[reg]];
    return value->packet == XC_NONE ? now + (value->next_use - now) / 3 : value->next_use;
}

static uint8_t find_victim(const struct allocator *allocator, uint32_t now, uint64_t *until)
{
    uint8_t victim = 0;

    *until = 0;
    for (uint8_t reg = 0; reg < allocator->registers && *until != UINT64_MAX; reg++) {
        if (!(allocator->pinned >> reg & 1) && idle_until(allocator, reg, now) >= *until) {
            *until = idle_until(allocator, reg, now);
            victim = reg;
        }
    }
    return victim;
}

static uint8_t take_register(struct allocator *allocator, uint32_t now)
{
    struct xc_listing *listing = allocator->listing;
    uint64_t until;
    uint8_t reg = find_victim(allocator, now, &until);

    if (allocator->holders[reg] != XC_NONE) {
        struct value *evicted = &allocator->values[allocator->holders[reg]];

        if (evicted->packet == XC_NONE) {
            evicted->packet =
                allocator->vacant_count
                    ? allocator->vacant_slots[--allocator->vacant_count]
                    : (uint32_t)(listing->inputs + listing->outputs + listing->slots++);
            emit_store(allocator, reg, evicted->packet);
        }
        evicted->reg = XC_IN_MEMORY;
        allocator->holders[reg] = XC_NONE;
    }
    allocator->pinned |= UINT32_C(1) << reg;
    return reg;
}

static void load(struct allocator *allocator, uint32_t name, uint32_t now)
{
    struct value *value = &allocator->values[name];

    if (value->reg != XC_IN_MEMORY)
        return;

    uint8_t reg = take_register(allocator, now);
    emit(allocator, XC_OP_MOVE, reg, 0, value);
    value->reg = reg;
    allocator->holders[reg] = name;
}

/* Loads a value that will be used again before the register that it takes would be. */
static void load_if_worthwhile(struct allocator *allocator, uint32_t name, uint32_t now)
{
    uint64_t until;

    find_victim(allocator, now, &until);
    if (allocator->values[name].next_use != XC_NONE && allocator->values[name].next_use < until)
        load(allocator, name, now);
}

static void drop_if_dead(struct allocator *allocator, uint32_t name)
{
    struct value *value = &allocator->values[name];
    const struct xc_listing *listing = allocator->listing;

    if (value->next_use != XC_NONE)
        return;
    if (value->reg != XC_IN_MEMORY)
        allocator->holders[value->reg] = XC_NONE;
    if (value->packet != XC_NONE && value->packet >= listing->inputs + listing->outputs)
        allocator->vacant_slots[allocator->vacant_count++] = value->packet;
    *value = (struct value){XC_NONE, XC_NONE, XC_IN_MEMORY};
}

static bool dies_in_register(const struct value *value)
{
    return value->reg != XC_IN_MEMORY && value->next_use == XC_NONE;
}

/* First comes a register that may be overwritten, and last what is best left in memory. */
static uint64_t position_key(const struct value *value)
{
    if (value->reg == XC_IN_MEMORY)
        return 2 + (uint64_t)value->next_use;
    return !dies_in_register(value);
}

static void sort_sources(const struct allocator *allocator, struct xc_link *link)
{
    uint32_t *sources = link->sources;

    for (size_t i = 1; i < link->count; i++) {
        for (size_t j = i; j > 0 && position_key(&allocator->values[sources[j]]) <
                                        position_key(&allocator->values[sources[j - 1]]);
             j--) {
            uint32_t earlier = sources[j - 1];

            sources[j - 1] = sources[j];
            sources[j] = earlier;
        }
    }
}

/* Puts all sources but the last in registers, and returns the register for the result. */
static uint8_t gather_sources(struct allocator *allocator, struct xc_link *link, uint32_t now)
{
    struct value *values = allocator->values;

    allocator->pinned = 0;
    for (size_t i = 0; i < link->count; i++) {
        struct value *source = &values[link->sources[i]];

        source->next_use = allocator->later_uses[now][i];
        if (source->reg != XC_IN_MEMORY)
            allocator->pinned |= UINT32_C(1) << source->reg;
    }
    sort_sources(allocator, link);
    for (size_t i = 0; i < link->count; i++) {
        if (i + 1 < link->count)
            load(allocator, link->sources[i], now);
        else
            load_if_worthwhile(allocator, link->sources[i], now);
    }
    sort_sources(allocator, link);
    if (link->count && dies_in_register(&values[link->sources[0]]))
        return values[link->sources[0]].reg;
    return take_register(allocator, now);
}

static void compute(struct allocator *allocator, const struct xc_link *link, uint8_t target)
{
    const struct value *values = allocator->values;
    const struct value itself = {.reg = target};

    if (link->count == 0) {
        emit(allocator, XC_OP_ZERO, target, target, &itself);
        return;
    }

    const struct value *head = &values[link->sources[0]];
    const struct value *last = &values[link->sources[link->count - 1]];
    if (link->count != 2 && head->reg != target)
        emit(allocator, XC_OP_MOVE, target, 0, head);
    if (link->count == 2)
        emit(allocator, XC_OP_XOR, target, head->reg, last);
    if (link->count == 3)
        emit(allocator, XC_OP_XOR3, target, values[link->sources[1]].reg, last);
}

static void allocate_link(struct allocator *allocator, uint32_t now)
{
    struct xc_link link = allocator->order->links[now];
    uint32_t result = (uint32_t)allocator->order->inputs + now;
    uint8_t target = gather_sources(allocator, &link, now);

    compute(allocator, &link, target);
    if (link.output != XC_NONE)
        emit_store(allocator, target, allocator->order->inputs + link.output);
    for (size_t i = 0; i < link.count; i++)
        drop_if_dead(allocator, link.sources[i]);
    allocator->values[result].reg = target;
    allocator->holders[target] = result;
    drop_if_dead(allocator, result);
}

int xc_listing_build(const struct xc_order *order, unsigned registers, struct xc_listing *listing)
{
    struct allocator allocator = {
        .order = order,
        .listing = listing,
        .registers = registers,
        .values = calloc(order->inputs + order->count, sizeof *allocator.values),
        .later_uses = calloc(order->count, sizeof *allocator.later_uses),
        .vacant_slots = calloc(order->count, sizeof *allocator.vacant_slots),
    };
    int error = -ENOMEM;

    *listing = (struct xc_listing){
        .inputs = order->inputs,
        .outputs = order->outputs,
        .instructions =
            malloc(order->count * MAX_LINK_INSTRUCTIONS * sizeof *listing->instructions),
    };
    if (allocator.values && allocator.later_uses && allocator.vacant_slots &&
        listing->instructions) {
        for (size_t reg = 0; reg < XC_MAX_REGISTERS; reg++)
            allocator.holders[reg] = XC_NONE;
        find_uses(&allocator);
        for (uint32_t now = 0; now < order->count; now++)
            allocate_link(&allocator, now);
        error = 0;
    }
    free(allocator.values);
    free(allocator.later_uses);
    free(allocator.vacant_slots);
    if (error)
        xc_listing_free(listing);
    return error;
}

void xc_listing_free(struct xc_listing *listing)
{
    free(listing->instructions);
    *listing = (struct xc_listing){0};
}

size_t xc_listing_cost(const struct xc_listing *listing)
{
    size_t cost = listing->count;

    for (size_t i = 0; i < listing->count; i++)
        if (listing->instructions[i].last == XC_IN_MEMORY)
            cost += listing->instructions[i].opcode == XC_OP_STORE ? 2 : 1;
    return cost;
}
