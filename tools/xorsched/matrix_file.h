/*
 * A matrix as text: a row of 0 and 1 on each line. Blanks, quotes, empty lines and comments from "#
 * " are ignored, and a comma or semicolon may follow each bit.
 */
#ifndef XORSCHED_MATRIX_FILE_H
#define XORSCHED_MATRIX_FILE_H

#include "sched/xorsched.h"

/* Reads standard input if `path` is NULL. Returns an exit code, and has printed the reason. */
int matrix_file_read(const char *path, struct xs_matrix *matrix);

void matrix_file_print(const struct xs_matrix *matrix);

#endif
