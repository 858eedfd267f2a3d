#include "codec/program.h"

#include <errno.h>
#include <stdlib.h>

enum {
    FORMAT_VERSION = 1,
    HEADER_WORDS = 4, /* version, inputs, ops, outputs */
    WORD = 4,
};

static int reserve(struct xs_program *program, size_t inputs, size_t ops, size_t outputs)
{
    *program = (struct xs_program){
        .inputs = inputs,
        .output_count = outputs,
        .ops = calloc(ops + 1, sizeof *program->ops),
        .outputs = calloc(outputs + 1, sizeof *program->outputs),
    };
    if (program->ops && program->outputs)
        return 0;
    xs_program_free(program);
    return -ENOMEM;
}

static uint32_t add_op(struct xs_program *program, uint32_t a, uint32_t b)
{
    if (a == XS_ZERO || b == XS_ZERO)
        return a == XS_ZERO ? b : a;
    program->ops[program->op_count] = (struct xs_op){a, b};
    return (uint32_t)(program->inputs + program->op_count++);
}

/* Appends the ops of `part`, given the values of its inputs, and sets the outputs to its own. */
static int append(struct xs_program *program, const struct xs_program *part, const uint32_t *inputs)
{
    uint32_t *values = calloc(part->inputs + part->op_count, sizeof *values);

    if (!values) {
        xs_program_free(program);
        return -ENOMEM;
    }
    for (size_t i = 0; i < part->inputs; i++)
        values[i] = inputs[i];
    for (size_t i = 0; i < part->op_count; i++)
        values[part->inputs + i] = add_op(program, values[part->ops[i].a], values[part->ops[i].b]);
    for (size_t i = 0; i < part->output_count; i++)
        program->outputs[i] = part->outputs[i] == XS_ZERO ? XS_ZERO : values[part->outputs[i]];
    free(values);
    return 0;
}

int xc_program_chain(const struct xs_program *first, const struct xs_program *second,
                     struct xs_program *chained)
{
    int error =
        reserve(chained, first->inputs, first->op_count + second->op_count, second->output_count);

    if (error)
        return error;
    for (size_t i = 0; i < first->op_count; i++)
        add_op(chained, first->ops[i].a, first->ops[i].b);
    return append(chained, second, first->outputs);
}

int xc_program_update(const struct xs_program *linear, struct xs_program *update)
{
    uint32_t inputs = (uint32_t)linear->inputs, outputs = (uint32_t)linear->output_count;
    uint32_t *changes = calloc(inputs, sizeof *changes);

    if (!changes)
        return -ENOMEM;

    int error = reserve(update, 2 * inputs + outputs, inputs + linear->op_count + outputs, outputs);
    for (uint32_t i = 0; !error && i < inputs; i++)
        changes[i] = add_op(update, i, inputs + i);
    if (!error)
        error = append(update, linear, changes);
    for (uint32_t i = 0; !error && i < outputs; i++)
        update->outputs[i] = add_op(update, update->outputs[i], 2 * inputs + i);
    free(changes);
    return error;
}

static void put_word(uint8_t **cursor, size_t word)
{
    for (unsigned i = 0; i < WORD; i++)
        *(*cursor)++ = (uint8_t)(word >> 8 * i);
}

static uint32_t take_word(const uint8_t **cursor)
{
    uint32_t word = 0;

    for (unsigned i = 0; i < WORD; i++)
        word |= (uint32_t)(*cursor)[i] << 8 * i;
    *cursor += WORD;
    return word;
}

static size_t serialized_size(size_t ops, size_t outputs)
{
    return (HEADER_WORDS + 2 * ops + outputs) * WORD;
}

int xc_program_serialize(const struct xs_program *program, uint8_t **bytes, size_t *size)
{
    *size = serialized_size(program->op_count, program->output_count);

    uint8_t *cursor = *bytes = malloc(*size);
    if (!cursor)
        return -ENOMEM;
    put_word(&cursor, FORMAT_VERSION);
    put_word(&cursor, program->inputs);
    put_word(&cursor, program->op_count);
    put_word(&cursor, program->output_count);
    for (size_t i = 0; i < program->op_count; i++) {
        put_word(&cursor, program->ops[i].a);
        put_word(&cursor, program->ops[i].b);
    }
    for (size_t i = 0; i < program->output_count; i++)
        put_word(&cursor, program->outputs[i]);
    return 0;
}

int xc_program_parse(const uint8_t *bytes, size_t size, const struct xs_matrix *matrix,
                     struct xs_program *program)
{
    if (size < serialized_size(0, 0))
        return -EINVAL;

    uint32_t version = take_word(&bytes), inputs = take_word(&bytes);
    uint32_t ops = take_word(&bytes), outputs = take_word(&bytes);

    /* No schedule needs more XORs than the matrix has entries. */
    if (version != FORMAT_VERSION || inputs != matrix->columns || outputs != matrix->rows ||
        ops > matrix->rows * matrix->columns || size != serialized_size(ops, outputs))
        return -EINVAL;

    int error = reserve(program, inputs, ops, outputs);
    if (error)
        return error;
    for (; program->op_count < ops; program->op_count++) {
        program->ops[program->op_count].a = take_word(&bytes);
        program->ops[program->op_count].b = take_word(&bytes);
    }
    for (size_t i = 0; i < outputs; i++)
        program->outputs[i] = take_word(&bytes);
    error = xs_program_check(program, matrix);
    if (error)
        xs_program_free(program);
    return error;
}
