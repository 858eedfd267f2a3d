/* cmocka, with the headers that it needs first, for the codec's tests. */
#ifndef CODEC_TEST_H
#define CODEC_TEST_H

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "tests/support/codec_stripe.h"

#define COUNT(array) (sizeof(array) / sizeof *(array))

#endif
