#include "tests/support/sched_samples.h"

#include "codec/bitmatrix.h"
#include "codec/field.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

void samples_require(int error, const char *what)
{
    if (error) {
        fprintf(stderr, "%s: %s\n", what, strerror(-error));
        abort();
    }
}

static struct xs_matrix *append(struct samples *samples)
{
    struct xs_matrix *matrices =
        realloc(samples->matrices, (samples->count + 1) * sizeof *matrices);
    samples_require(matrices ? 0 : -ENOMEM, "samples");
    samples->matrices = matrices;
    return &matrices[samples->count++];
}

struct samples samples_elements(unsigned w, unsigned first, unsigned last)
{
    struct samples samples = {0};
    for (unsigned i = first; i <= last; i++)
        samples_require(xc_field_expand(w, &(uint16_t){(uint16_t)i}, 1, 1, append(&samples)),
                        "element");
    return samples;
}

struct samples samples_cauchy(struct xc_search search)
{
    struct samples samples = {0};
    uint16_t coefficients[XC_MAX_SHARDS * XC_MAX_PARITY];
    unsigned w;
    samples_require(xc_search_run(&search, &w, coefficients), "search");
    samples_require(xc_field_expand(w, coefficients, search.m, search.k, append(&samples)),
                    "expansion");
    return samples;
}

struct samples samples_of(const struct xc_code *code, unsigned losses)
{
    struct samples samples = {0};
    if (losses == 0)
        samples_require(xc_bitmatrix_encoding(code, append(&samples)), "encoding");
    for (uint32_t lost = 1; losses > 0 && lost >> xc_code_shape(code)->k == 0; lost++)
        if ((unsigned)__builtin_popcount(lost) == losses)
            samples_require(xc_bitmatrix_decoding(code, lost, append(&samples)), "decoding");
    return samples;
}

struct samples samples_code(struct xc_request request, unsigned losses)
{
    struct xc_code *code;
    char message[XC_MAX_MESSAGE];
    samples_require(xc_code_create(&request, &code, message), message);
    struct samples samples = samples_of(code, losses);
    xc_code_free(code);
    return samples;
}

struct samples samples_random(struct xs_random *random, size_t rows, size_t columns,
                              unsigned percent)
{
    struct samples samples = {0};
    samples_require(xs_matrix_init(append(&samples), rows, columns), "matrix");
    for (size_t row = 0; row < rows; row++)
        for (size_t column = 0; column < columns; column++)
            if (xs_random_below(random, 100) < percent)
                xs_matrix_flip(samples.matrices, row, column);
    return samples;
}

double samples_ones(struct samples samples)
{
    double mean = 0;
    for (size_t i = 0; i < samples.count; i++)
        mean += (double)xs_matrix_ones(&samples.matrices[i]) / (double)samples.count;
    samples_free(samples);
    return mean;
}

struct samples_result samples_schedule(struct samples samples, struct xs_options options)
{
    struct samples_result result = {0};
    double count = (double)samples.count;
    for (size_t i = 0; i < samples.count; i++) {
        struct xs_program program;
        bool optimal;
        size_t copies;
        clock_t start = clock();
        samples_require(xs_schedule(&samples.matrices[i], &options, &program, &optimal),
                        xs_method_name(options.method));
        result.ms += (double)(clock() - start) * 1000 / CLOCKS_PER_SEC / count;
        samples_require(xs_program_copies(&program, &copies), "copies");
        result.xors += (double)program.op_count / count;
        result.copies += (double)copies / count;
        result.proved += optimal;
        xs_program_free(&program);
    }
    samples_free(samples);
    return result;
}

void samples_free(struct samples samples)
{
    for (size_t i = 0; i < samples.count; i++)
        xs_matrix_free(&samples.matrices[i]);
    free(samples.matrices);
}
