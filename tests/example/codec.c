/*
 * The codec used alone: encode a 4+2 stripe, change a shard, lose two, and repair one.
 *
 *     make build/libxorcodec.a
 *     cc -I. tests/example/codec.c build/libxorcodec.a -pthread -lm
 */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "codec/xorcodec.h"

enum {
    K = 4,
    M = 2,
    ROOM = 4096
};

static void check(int error)
{
    if (error) {
        fprintf(stderr, "%s\n", strerror(-error));
        exit(1);
    }
}

int main(void)
{
    const struct xc_request request = {.family = "cauchy", .k = K, .m = M};
    char message[XC_MAX_MESSAGE];
    struct xc_code *code;

    if (xc_code_create(&request, &code, message)) {
        fprintf(stderr, "%s\n", message);
        return 1;
    }

    /* This family has one cell a shard. A cell is a whole number of groups. */
    static uint8_t shards[K + M][ROOM] = {"one", "two", "three", "four"};
    size_t length = ROOM - ROOM % xc_code_shape(code)->group;
    const uint8_t *inputs[K + M];
    uint8_t *cells[K + M];

    for (size_t i = 0; i < K + M; i++)
        inputs[i] = cells[i] = shards[i];
    check(xc_encode(code, inputs, cells + K, length));

    /* Change shard 1 without reading the other data. */
    static const uint8_t changed[ROOM] = "TWO";
    check(xc_update(code, 1, &inputs[1], &(const uint8_t *){changed}, cells + K, length));
    memcpy(shards[1], changed, length);

    /* Lose shards 0 and 1, and get both back in place. */
    memset(shards[0], 0, length);
    memset(shards[1], 0, length);
    check(xc_decode(code, 1 << 0 | 1 << 1, cells, length));
    printf("decoded: %s %s\n", shards[0], shards[1]);

    /* A plan says which cells to fetch for shard 2. */
    static uint8_t repaired[ROOM];
    struct xc_plan *plan;
    const uint32_t *needed;

    check(xc_plan_get(code, 1 << 2, 1 << 2, &plan));
    size_t count = xc_plan_inputs(plan, &needed);
    for (size_t i = 0; i < count; i++)
        inputs[i] = cells[needed[i]];
    check(xc_plan_run(plan, inputs, &(uint8_t *){repaired}, length));
    printf("repaired from %zu cells: %s\n", count, repaired);

    xc_plan_release(plan);
    xc_code_free(code);
    return 0;
}
