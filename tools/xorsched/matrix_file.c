#include "tools/xorsched/matrix_file.h"

#include "tools/xorsched/cli.h"
#include "tools/xorsched/text.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>

enum {
    MAX_SIDE = 16384,
    MAX_ONES = 1 << 22,
    DOS_END_OF_FILE = 0x1a,
};

struct reader {
    const char *name;
    struct text text;
    size_t line, ones;
    bool ended;
};

struct row {
    uint64_t bits[MAX_SIDE / 64];
    size_t length;
    size_t separators; /* commas and semicolons so far */
};

static bool is_ignored(int point)
{
    return point == ' ' || point == '\t' || point == '\f' || point == '"' ||
           point == DOS_END_OF_FILE || point == 0xa0 || (point >= 0x2000 && point <= 0x200b) ||
           point == 0x202f || point == 0x3000;
}

static int refuse_character(const struct reader *reader, int point)
{
    char shown[32];
    if (point > ' ' && point < 0x7f)
        snprintf(shown, sizeof shown, "'%c'", point);
    else if (point == TEXT_INVALID)
        snprintf(shown, sizeof shown, "a byte that is not text");
    else
        snprintf(shown, sizeof shown, "U+%04X", (unsigned)point);
    return complain(EXIT_USAGE,
                    "%s, line %zu: found %s; write each row as 0s and 1s on a line, in UTF-8 or "
                    "UTF-16, and start a comment with # and a space",
                    reader->name, reader->line, shown);
}

static int add_bit(struct reader *reader, struct row *row, bool one)
{
    /* Such a cell could be a missing 0, a number or a whole row, and a guess would go unnoticed. */
    if (row->separators && row->separators != row->length)
        return complain(EXIT_USAGE,
                        "%s, line %zu: a cell is empty or has several digits; put one 0 or 1 in "
                        "each cell, and each row on a line of its own",
                        reader->name, reader->line);
    reader->ones += one;
    if (row->length == MAX_SIDE || reader->ones > MAX_ONES)
        return complain(EXIT_USAGE,
                        "%s, line %zu: the matrix is too large; keep to %d columns and %d ones",
                        reader->name, reader->line, MAX_SIDE, MAX_ONES);
    row->bits[row->length / 64] |= (uint64_t)one << (row->length % 64);
    row->length++;
    return 0;
}

/*
 * Returns the end of the line, or '#' if that starts no comment. Without a blank after it, it is
 * more likely a spreadsheet's #N/A, and skipping that would silently drop a row.
 */
static int skip_comment(struct text *text)
{
    int point = text_next(text);
    if (point > ' ' && point != '#')
        return '#';
    while (point != EOF && point != '\n')
        point = text_next(text);
    return point;
}

static int read_line(struct reader *reader, struct row *row)
{
    *row = (struct row){0};
    reader->line++;
    for (int code = 0; !code;) {
        int point = text_next(&reader->text);
        if (point == '#')
            point = skip_comment(&reader->text);
        reader->ended = point == EOF;
        if (point == EOF || point == '\n')
            return 0;
        if (is_ignored(point))
            continue;
        if (point == ',' || point == ';')
            row->separators++;
        else if (point == '0' || point == '1')
            code = add_bit(reader, row, point == '1');
        else
            code = refuse_character(reader, point);
    }
    return EXIT_USAGE;
}

static int add_row(const struct reader *reader, const struct row *row, struct xs_matrix *matrix)
{
    if (!matrix->bits) {
        if (xs_matrix_init(matrix, MAX_SIDE, row->length) != 0)
            return complain(EXIT_FAILED, "out of memory");
        matrix->rows = 0;
    }
    if (row->length != matrix->columns)
        return complain(EXIT_USAGE,
                        "%s, line %zu: the matrix is ragged: this row has %zu columns and the "
                        "first has %zu; make all rows the same length",
                        reader->name, reader->line, row->length, matrix->columns);
    if (matrix->rows == MAX_SIDE)
        return complain(EXIT_USAGE, "%s, line %zu: the matrix is too large; keep to %d rows",
                        reader->name, reader->line, MAX_SIDE);
    memcpy(matrix->bits + matrix->rows++ * matrix->words, row->bits,
           matrix->words * sizeof *row->bits);
    return 0;
}

static int read_rows(const char *name, FILE *stream, struct xs_matrix *matrix)
{
    struct reader reader = {.name = name};
    text_start(&reader.text, stream);
    while (!reader.ended) {
        struct row row;
        int code = read_line(&reader, &row);
        if (!code && ferror(stream))
            code = complain(EXIT_USAGE, "cannot read %s: %s; name a file that holds a matrix", name,
                            strerror(errno));
        if (!code && row.length > 0)
            code = add_row(&reader, &row, matrix);
        if (code)
            return code;
    }
    if (matrix->rows == 0)
        return complain(EXIT_USAGE,
                        "%s has no rows; give rows of 0 and 1, as xorsched matrix prints", name);
    return 0;
}

int matrix_file_read(const char *path, struct xs_matrix *matrix)
{
    *matrix = (struct xs_matrix){0};
    FILE *stream = path ? fopen(path, "rb") : stdin;
    if (!stream)
        return complain(EXIT_USAGE, "cannot open %s: %s; name a file that holds a matrix", path,
                        strerror(errno));
    if (!path && isatty(STDIN_FILENO))
        fputs("Type rows of 0 and 1, then Ctrl-D.\n", stderr);
    int code = read_rows(path ? path : "standard input", stream, matrix);
    if (path)
        fclose(stream);
    if (code)
        xs_matrix_free(matrix);
    return code;
}

void matrix_file_print(const struct xs_matrix *matrix)
{
    for (size_t row = 0; row < matrix->rows; row++) {
        for (size_t column = 0; column < matrix->columns; column++)
            putchar(xs_matrix_get(matrix, row, column) ? '1' : '0');
        putchar('\n');
    }
}
