/* xorsched schedule and xorsched compare */
#include "tools/xorsched/listing.h"
#include "tools/xorsched/matrix_file.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <time.h>

enum {
    COMPARE_MS = 5000,
};

static int refuse(const struct xs_options *options, const struct xs_matrix *matrix, int error)
{
    const char *name = xs_method_name(options->method);
    if (error == -E2BIG && (options->method == XS_OPTIMAL || options->method == XS_BOYAR_PERALTA))
        return complain(EXIT_USAGE,
                        "%zu rows by %zu columns is too large for %s, which needs one side of at "
                        "most %d; take --method best",
                        matrix->rows, matrix->columns, name, XS_MAX_TABLE_BITS);
    if (error == -E2BIG)
        return complain(EXIT_USAGE, "the matrix is too large for %s; take --method best", name);
    if (error == -ETIMEDOUT)
        return complain(EXIT_FAILED,
                        "%s did not finish in %g s; give it more --seconds, or take --method best",
                        name, options->ms / 1000.0);
    return complain(EXIT_FAILED, "%s failed: %s", name, strerror(-error));
}

int command_schedule(const struct arguments *arguments)
{
    struct xs_matrix matrix;
    int code = matrix_file_read(arguments->file, &matrix);
    if (code)
        return code;
    struct xs_options options = arguments->options;
    options.ms = arguments->ms ? arguments->ms : xs_options_default(options.method).ms;
    struct listing listing;
    int error = listing_make(&matrix, &options, arguments->order, &listing);
    if (error)
        code = refuse(&options, &matrix, error);
    else
        listing_print(&listing, arguments->format);
    if (!error && options.method == XS_OPTIMAL && !listing.optimal)
        complain(0, "this program is not proved shortest after %g s; a proof needs more --seconds",
                 options.ms / 1000.0);
    listing_free(&listing);
    xs_matrix_free(&matrix);
    return code;
}

static int compare_one(const struct xs_matrix *matrix, const struct xs_options *options,
                       enum xs_order order)
{
    struct listing listing;
    clock_t start = clock();
    int error = listing_make(matrix, options, order, &listing);
    double ms = (double)(clock() - start) * 1000 / CLOCKS_PER_SEC;
    const char *name = xs_method_name(options->method);
    const char *unproved = options->method == XS_OPTIMAL ? "  not proved" : "";
    int code = 0;
    if (!error)
        printf("%-15s %7zu %12zu %10.2f%s\n", name, listing.program.op_count, listing.slot_count,
               ms, listing.optimal ? "  proved shortest" : unproved);
    else if (error == -E2BIG || error == -ETIMEDOUT)
        printf("%-15s %7s %12s %10.2f  %s\n", name, "-", "-", ms,
               error == -E2BIG ? "matrix too large" : "out of time");
    else
        code = refuse(options, matrix, error);
    fflush(stdout);
    listing_free(&listing);
    return code;
}

int command_compare(const struct arguments *arguments)
{
    struct xs_matrix matrix;
    int code = matrix_file_read(arguments->file, &matrix);
    if (code)
        return code;
    printf("%zu rows, %zu columns, %zu ones\n\n", matrix.rows, matrix.columns,
           xs_matrix_ones(&matrix));
    printf("%-15s %7s %12s %10s\n", "method", "XORs", "temporaries", "ms");
    struct xs_options options = arguments->options;
    for (options.method = 0; !code && options.method < XS_METHOD_COUNT; options.method++) {
        unsigned usual = options.method == XS_BEST ? xs_options_default(XS_BEST).ms : COMPARE_MS;
        options.ms = arguments->ms ? arguments->ms : usual;
        code = compare_one(&matrix, &options, arguments->order);
    }
    xs_matrix_free(&matrix);
    return code;
}
