#include "tools/xorsched/listing.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

/* How the text and the C form spell a statement. */
struct syntax {
    const char *indent, *end;
    const char *input, *output, *after_index;
};

static const struct syntax PLAIN = {"", "\n", "x", "y", ""};
static const struct syntax C_LOOP = {"        ", ";\n", "in[", "out[", "][i]"};

static int compare_stores(const void *left, const void *right)
{
    const struct store *a = left, *b = right;
    if (a->value != b->value)
        return a->value < b->value ? -1 : 1;
    return (a->row > b->row) - (a->row < b->row);
}

int listing_make(const struct xs_matrix *matrix, const struct xs_options *options,
                 enum xs_order order, struct listing *listing)
{
    *listing = (struct listing){.method = options->method};
    struct xs_program *program = &listing->program;
    int error = xs_schedule(matrix, options, program, &listing->optimal);
    if (!error)
        error = xs_program_order(program, order);
    if (!error)
        error = xs_program_check(program, matrix);
    if (error)
        return error;
    listing->slots = calloc(program->op_count + 1, sizeof *listing->slots);
    listing->stores = calloc(program->output_count + 1, sizeof *listing->stores);
    if (!listing->slots || !listing->stores)
        return -ENOMEM;
    for (uint32_t row = 0; row < program->output_count; row++)
        listing->stores[row] = (struct store){program->outputs[row], row};
    qsort(listing->stores, program->output_count, sizeof *listing->stores, compare_stores);
    return xs_program_slots(program, listing->slots, &listing->slot_count);
}

void listing_free(struct listing *listing)
{
    xs_program_free(&listing->program);
    free(listing->slots);
    free(listing->stores);
}

static void print_title(const struct listing *listing, const char *comment)
{
    const struct xs_program *program = &listing->program;
    printf("%s %zu XORs for %zu rows and %zu columns, by %s%s\n", comment, program->op_count,
           program->output_count, program->inputs, xs_method_name(listing->method),
           listing->optimal ? ", proved shortest" : "");
}

static void print_value(const struct listing *listing, const struct syntax *syntax, size_t value)
{
    if (value == XS_ZERO)
        putchar('0');
    else if (value < listing->program.inputs)
        printf("%s%zu%s", syntax->input, value, syntax->after_index);
    else
        printf("t%u", listing->slots[value - listing->program.inputs]);
}

/* Stores the next rows whose values are below `end`, before their slots are reused. */
static void print_stores(const struct listing *listing, const struct syntax *syntax, size_t end,
                         size_t *stored)
{
    for (; *stored < listing->program.output_count; ++*stored) {
        struct store store = listing->stores[*stored];
        if (store.value >= end)
            return;
        printf("%s%s%u%s = ", syntax->indent, syntax->output, store.row, syntax->after_index);
        print_value(listing, syntax, store.value);
        fputs(syntax->end, stdout);
    }
}

static void print_statements(const struct listing *listing, const struct syntax *syntax)
{
    const struct xs_program *program = &listing->program;
    size_t stored = 0;
    for (size_t i = 0; i < program->op_count; i++) {
        print_stores(listing, syntax, program->inputs + i, &stored);
        printf("%st%u = ", syntax->indent, listing->slots[i]);
        print_value(listing, syntax, program->ops[i].a);
        fputs(" ^ ", stdout);
        print_value(listing, syntax, program->ops[i].b);
        fputs(syntax->end, stdout);
    }
    print_stores(listing, syntax, SIZE_MAX, &stored);
}

static void print_c(const struct listing *listing)
{
    print_title(listing, "//");
    puts("#include <stddef.h>\n"
         "#include <stdint.h>\n"
         "\n"
         "// in[c] is column c and out[r] is row r, each of `words` words. None may overlap.\n"
         "void xor_schedule(const uint64_t *const *in, uint64_t *const *out, size_t words)\n"
         "{\n"
         "    for (size_t i = 0; i < words; i++) {");
    for (size_t slot = 0; slot < listing->slot_count; slot++)
        printf("%suint64_t t%zu;\n", C_LOOP.indent, slot);
    print_statements(listing, &C_LOOP);
    puts("    }\n}");
}

static void print_json(const struct listing *listing)
{
    const struct xs_program *program = &listing->program;
    printf("{\"inputs\": %zu, \"ops\": [", program->inputs);
    for (size_t i = 0; i < program->op_count; i++)
        printf("%s[%u, %u]", i ? ", " : "", program->ops[i].a, program->ops[i].b);
    fputs("], \"outputs\": [", stdout);
    for (size_t row = 0; row < program->output_count; row++) {
        fputs(row ? ", " : "", stdout);
        if (program->outputs[row] == XS_ZERO)
            fputs("null", stdout);
        else
            printf("%u", program->outputs[row]);
    }
    printf("], \"xors\": %zu, \"temporaries\": %zu, \"method\": \"%s\", \"optimal\": %s}\n",
           program->op_count, listing->slot_count, xs_method_name(listing->method),
           listing->optimal ? "true" : "false");
}

static void print_dot(const struct listing *listing)
{
    const struct xs_program *program = &listing->program;
    puts("digraph schedule {");
    print_title(listing, "    //");
    for (size_t column = 0; column < program->inputs; column++)
        printf("    v%zu [label=\"x%zu\", shape=box];\n", column, column);
    for (size_t i = 0; i < program->op_count; i++) {
        size_t value = program->inputs + i;
        printf("    v%zu [label=\"^\", shape=circle]; v%u -> v%zu; v%u -> v%zu;\n", value,
               program->ops[i].a, value, program->ops[i].b, value);
    }
    for (size_t row = 0; row < program->output_count; row++) {
        printf("    y%zu [shape=box, style=bold];", row);
        if (program->outputs[row] != XS_ZERO)
            printf(" v%u -> y%zu;", program->outputs[row], row);
        putchar('\n');
    }
    puts("}");
}

void listing_print(const struct listing *listing, enum format format)
{
    switch (format) {
    case FORMAT_TEXT:
        print_title(listing, "#");
        print_statements(listing, &PLAIN);
        break;
    case FORMAT_JSON:
        print_json(listing);
        break;
    case FORMAT_DOT:
        print_dot(listing);
        break;
    case FORMAT_C:
        print_c(listing);
        break;
    }
}
