/* The order of a program's ops, and the storage that it then needs. */
#include "sched/builder.h"

#include <errno.h>
#include <stdlib.h>

static size_t value_count(const struct xs_program *program)
{
    return program->inputs + program->op_count;
}

/* Visits with a stack of its own, since a chain of ops can be deeper than the thread's. */
static void emit_cone(const struct xs_program *program, uint32_t root, uint32_t *renamed,
                      uint32_t *stack, struct xs_builder *builder)
{
    size_t depth = 0;
    if (renamed[root] == XS_ZERO)
        stack[depth++] = root;
    while (depth > 0) {
        uint32_t value = stack[depth - 1];
        struct xs_op op = program->ops[value - program->inputs];
        if (renamed[op.a] == XS_ZERO) {
            stack[depth++] = op.a;
        } else if (renamed[op.b] == XS_ZERO) {
            stack[depth++] = op.b;
        } else {
            renamed[value] = xs_builder_xor(builder, renamed[op.a], renamed[op.b]);
            depth--;
        }
    }
}

int xs_program_sort(const struct xs_program *graph, struct xs_program *program)
{
    struct xs_builder builder;
    int error = xs_builder_init(&builder, graph->inputs, graph->output_count, graph->op_count);
    if (error)
        return error;
    uint32_t *renamed = calloc(value_count(graph) + graph->op_count + 1, sizeof *renamed);
    if (!renamed)
        return xs_builder_finish(&builder, -ENOMEM, program);
    for (uint32_t value = 0; value < value_count(graph); value++)
        renamed[value] = value < graph->inputs ? value : XS_ZERO;
    for (size_t row = 0; row < graph->output_count; row++) {
        uint32_t output = graph->outputs[row];
        if (output == XS_ZERO)
            continue;
        emit_cone(graph, output, renamed, renamed + value_count(graph), &builder);
        builder.program.outputs[row] = renamed[output];
    }
    free(renamed);
    return xs_builder_finish(&builder, 0, program);
}

/* How often each value is an operand, with two more for each row that it is. NULL if no memory. */
static uint32_t *count_uses(const struct xs_program *program)
{
    uint32_t *uses = calloc(value_count(program) + 1, sizeof *uses);
    if (!uses)
        return NULL;
    for (size_t i = 0; i < program->op_count; i++) {
        uses[program->ops[i].a]++;
        uses[program->ops[i].b]++;
    }
    for (size_t row = 0; row < program->output_count; row++)
        if (program->outputs[row] != XS_ZERO)
            uses[program->outputs[row]] += 2;
    return uses;
}

/*
 * The data-first order sees a program as long sums: an op that is used once is merely a part of the
 * sum that uses it, and the terms of a sum may be added in any order.
 */
struct flow {
    uint32_t sum;     /* the long sum that this value is, or is a part of */
    uint32_t missing; /* terms that a sum still waits for */
    uint32_t total;   /* the new value of the terms so far */
    uint32_t reader;  /* the first operand, as 2 * op + side, that has this value as a term */
};

static void find_sums(const struct xs_program *program, const uint32_t *uses, struct flow *flows,
                      uint32_t *next_reader)
{
    for (uint32_t value = 0; value < value_count(program); value++)
        flows[value] = (struct flow){value, 0, value < program->inputs ? value : XS_ZERO, XS_ZERO};
    for (uint32_t operand = (uint32_t)(2 * program->op_count); operand-- > 0;) {
        struct xs_op op = program->ops[operand / 2];
        uint32_t value = operand % 2 ? op.b : op.a;
        uint32_t sum = flows[program->inputs + operand / 2].sum;
        if (value >= program->inputs && uses[value] == 1) {
            flows[value].sum = sum;
        } else {
            flows[sum].missing++;
            next_reader[operand] = flows[value].reader;
            flows[value].reader = operand;
        }
    }
}

/* Adds an input to its sums, and each sum that this completes to its own. */
static void spread_input(uint32_t input, struct flow *flows, const uint32_t *next_reader,
                         uint32_t *ready, struct xs_builder *builder)
{
    size_t count = 0;
    ready[count++] = input;
    while (count > 0) {
        const struct flow *term = &flows[ready[--count]];
        for (uint32_t at = term->reader; at != XS_ZERO; at = next_reader[at]) {
            uint32_t sum = flows[builder->program.inputs + at / 2].sum;
            flows[sum].total = xs_builder_xor(builder, flows[sum].total, term->total);
            if (--flows[sum].missing == 0)
                ready[count++] = sum;
        }
    }
}

static int order_by_data(const struct xs_program *program, struct xs_program *ordered)
{
    struct xs_builder builder;
    int error =
        xs_builder_init(&builder, program->inputs, program->output_count, program->op_count);
    if (error)
        return error;
    uint32_t *uses = count_uses(program);
    struct flow *flows = calloc(value_count(program) + 1, sizeof *flows);
    uint32_t *next_reader = calloc(2 * program->op_count + 1, sizeof *next_reader);
    uint32_t *ready = calloc(program->op_count + 1, sizeof *ready);
    if (uses && flows && next_reader && ready) {
        find_sums(program, uses, flows, next_reader);
        for (uint32_t input = 0; input < program->inputs; input++)
            spread_input(input, flows, next_reader, ready, &builder);
        for (size_t row = 0; row < program->output_count; row++)
            if (program->outputs[row] != XS_ZERO)
                builder.program.outputs[row] = flows[program->outputs[row]].total;
    } else {
        error = -ENOMEM;
    }
    free(uses);
    free(flows);
    free(next_reader);
    free(ready);
    return xs_builder_finish(&builder, error, ordered);
}

int xs_program_order(struct xs_program *program, enum xs_order order)
{
    struct xs_program ordered;
    int error = xs_program_sort(program, &ordered);
    if (!error && order == XS_ORDER_DATA) {
        struct xs_program by_rows = ordered;
        error = order_by_data(&by_rows, &ordered);
        xs_program_free(&by_rows);
    }
    if (error)
        return error;
    xs_program_free(program);
    *program = ordered;
    return 0;
}

int xs_program_slots(const struct xs_program *program, uint32_t *slots, size_t *slot_count)
{
    uint32_t *reads = calloc(value_count(program) + program->op_count + 1, sizeof *reads);
    if (!reads)
        return -ENOMEM;
    uint32_t *vacant = reads + value_count(program);
    for (size_t i = 0; i < program->op_count; i++) {
        reads[program->ops[i].a]++;
        reads[program->ops[i].b]++;
    }
    uint32_t vacant_count = 0, count = 0;
    for (size_t i = 0; i < program->op_count; i++) {
        const uint32_t operands[] = {program->ops[i].b, program->ops[i].a};
        for (size_t side = 0; side < 2; side++)
            if (--reads[operands[side]] == 0 && operands[side] >= program->inputs)
                vacant[vacant_count++] = slots[operands[side] - program->inputs];
        slots[i] = vacant_count ? vacant[--vacant_count] : count++;
        if (reads[program->inputs + i] == 0)
            vacant[vacant_count++] = slots[i];
    }
    free(reads);
    *slot_count = count;
    return 0;
}

int xs_program_copies(const struct xs_program *program, size_t *copies)
{
    uint32_t *uses = count_uses(program);
    if (!uses)
        return -ENOMEM;
    for (size_t row = 0; row < program->output_count; row++)
        if (program->outputs[row] != XS_ZERO)
            uses[program->outputs[row]] = 0;
    *copies = program->output_count;
    for (size_t value = program->inputs; value < value_count(program); value++)
        *copies += uses[value] > 1;
    free(uses);
    return 0;
}
