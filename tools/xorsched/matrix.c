/* xorsched matrix */
#include "codec/bitmatrix.h"
#include "tools/xorsched/cli.h"
#include "tools/xorsched/matrix_file.h"

#include <errno.h>
#include <string.h>

enum {
    SEARCH_MS = 1000,
};

static int search_cauchy(struct xc_search search, struct xc_code **code)
{
    uint16_t coefficients[XC_MAX_SHARDS * XC_MAX_PARITY];
    unsigned w;
    int error = xc_search_run(&search, &w, coefficients);
    if (error == -E2BIG)
        return complain(EXIT_USAGE,
                        "%u+%u has too many matrices to enumerate at w = %u; take a smaller -w, or "
                        "--matrix good or best",
                        search.k, search.m, w);
    if (!error)
        error = xc_bitmatrix_cauchy_code(search.k, search.m, w, coefficients, code);
    return error ? complain(EXIT_FAILED, "the search failed: %s", strerror(-error)) : 0;
}

static int make_code(const struct arguments *arguments, struct xc_code **code)
{
    struct xc_search search = arguments->search;
    search.ms = arguments->ms ? arguments->ms : SEARCH_MS;
    bool cauchy = strcmp(arguments->code, "cauchy") == 0;
    if (!search.k || !search.m)
        return complain(EXIT_USAGE, "matrix needs a shape, such as --data 4 --parity 2");
    if (arguments->has_kind && !cauchy)
        return complain(EXIT_USAGE,
                        "--matrix, --cost and --crossover are for --code cauchy; leave them out");
    /* For Cauchy this only asks whether the shape is served, so that all codes refuse alike. */
    struct xc_request request = {
        arguments->code, search.k, search.m, search.w, cauchy ? 0 : search.ms, search.seed,
    };
    char message[XC_MAX_MESSAGE];
    int error = xc_code_create(&request, code, message);
    if (error)
        return complain(error == -EINVAL ? EXIT_USAGE : EXIT_FAILED, "%s", message);
    if (!cauchy)
        return 0;
    xc_code_free(*code);
    return search_cauchy(search, code);
}

static int print_matrix(const struct xc_code *code, uint32_t lost)
{
    const struct xc_shape *shape = xc_code_shape(code);
    struct xs_matrix matrix;
    int error =
        lost ? xc_bitmatrix_decoding(code, lost, &matrix) : xc_bitmatrix_encoding(code, &matrix);
    if (error == -EINVAL)
        return complain(EXIT_USAGE, "--lost names a shard that %u+%u lacks; count from 0 to %u",
                        shape->k, shape->m, shape->k + shape->m - 1);
    if (error == -EIO)
        return complain(EXIT_USAGE,
                        "%s %u+%u cannot decode those shards; list at most %u in --lost",
                        shape->family, shape->k, shape->m, shape->tolerance);
    if (error)
        return complain(EXIT_FAILED, "cannot make the matrix: %s", strerror(-error));
    matrix_file_print(&matrix);
    xs_matrix_free(&matrix);
    return 0;
}

int command_matrix(const struct arguments *arguments)
{
    struct xc_code *code = NULL;
    int status = make_code(arguments, &code);
    if (status)
        return status;
    status = print_matrix(code, arguments->lost);
    xc_code_free(code);
    return status;
}
