#include "codec/sums.h"

#include <errno.h>
#include <stdlib.h>

/* What is known about one value of the program. */
struct value {
    uint32_t uses;   /* by outputs and by the ops that they need */
    uint32_t output; /* the first that it is, or XC_NONE */
    uint32_t name;   /* its number among the sums' values, or XC_NONE while it has none */
    bool visited;
};

/* Programs can be deep and come from a disk, so both walks keep their own stack. */
struct builder {
    const struct xs_program *program;
    struct xc_sums *sums;
    struct value *values;
    uint32_t *path, *pending;
};

static void count_uses(struct builder *builder)
{
    const struct xs_program *program = builder->program;
    struct value *values = builder->values;

    for (uint32_t i = 0; i < program->inputs + program->op_count; i++) {
        bool input = i < program->inputs;

        values[i] = (struct value){0, XC_NONE, input ? i : XC_NONE, input};
    }
    for (size_t row = program->output_count; row-- > 0;) {
        if (program->outputs[row] != XS_ZERO) {
            values[program->outputs[row]].uses++;
            values[program->outputs[row]].output = (uint32_t)row;
        }
    }
    for (size_t i = program->op_count; i-- > 0;) {
        if (values[program->inputs + i].uses) {
            values[program->ops[i].a].uses++;
            values[program->ops[i].b].uses++;
        }
    }
}

/* Adds the sum of the named values under `value`, which may be XS_ZERO, and returns its name. */
static uint32_t add_sum(struct builder *builder, uint32_t value, uint32_t output)
{
    struct xc_sums *sums = builder->sums;
    uint32_t first = (uint32_t)sums->term_count;
    size_t depth = 0;

    if (value != XS_ZERO)
        builder->pending[depth++] = value;
    while (depth) {
        uint32_t next = builder->pending[--depth];

        if (builder->values[next].name != XC_NONE) {
            sums->terms[sums->term_count++] = builder->values[next].name;
        } else {
            builder->pending[depth++] = builder->program->ops[next - sums->inputs].b;
            builder->pending[depth++] = builder->program->ops[next - sums->inputs].a;
        }
    }
    sums->sums[sums->count] = (struct xc_sum){first, (uint32_t)sums->term_count - first, output};
    return (uint32_t)(sums->inputs + sums->count++);
}

static void visit(struct builder *builder, uint32_t root)
{
    struct value *values = builder->values;
    size_t depth = 0;

    if (!values[root].visited)
        builder->path[depth++] = root;
    while (depth) {
        uint32_t top = builder->path[depth - 1];
        struct xs_op op = builder->program->ops[top - builder->program->inputs];

        if (!values[op.a].visited) {
            builder->path[depth++] = op.a;
        } else if (!values[op.b].visited) {
            builder->path[depth++] = op.b;
        } else {
            if (values[top].uses > 1 || values[top].output != XC_NONE)
                values[top].name = add_sum(builder, top, values[top].output);
            values[top].visited = true;
            depth--;
        }
    }
}

static void add_outputs(struct builder *builder)
{
    const struct xs_program *program = builder->program;

    for (uint32_t row = 0; row < program->output_count; row++) {
        uint32_t value = program->outputs[row];

        if (value == XS_ZERO || value < program->inputs || builder->values[value].output != row)
            add_sum(builder, value, row);
        else
            visit(builder, value);
    }
}

int xc_sums_build(const struct xs_program *program, struct xc_sums *sums)
{
    size_t most = program->op_count + program->output_count + 1;
    struct builder builder = {
        .program = program,
        .sums = sums,
        .values = calloc(program->inputs + most, sizeof *builder.values),
        .path = calloc(most, sizeof *builder.path),
        .pending = calloc(most, sizeof *builder.pending),
    };
    int error = -ENOMEM;

    *sums = (struct xc_sums){
        .inputs = program->inputs,
        .outputs = program->output_count,
        .sums = calloc(most, sizeof *sums->sums),
        .terms = calloc(2 * most, sizeof *sums->terms),
    };
    if (builder.values && builder.path && builder.pending && sums->sums && sums->terms) {
        count_uses(&builder);
        add_outputs(&builder);
        error = 0;
    }
    free(builder.values);
    free(builder.path);
    free(builder.pending);
    if (error)
        xc_sums_free(sums);
    return error;
}

void xc_sums_free(struct xc_sums *sums)
{
    free(sums->sums);
    free(sums->terms);
    *sums = (struct xc_sums){0};
}
