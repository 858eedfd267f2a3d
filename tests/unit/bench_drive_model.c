/* The drives of `make bench-drives`: their bytes, order, counters and costs, on a clock of our own.
 */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>
#include <string.h>

#include "fs/base/bytes.h"
#include "tests/bench/drives/medium.h"
#include "tests/bench/drives/model.h"
#include "tests/support/noise.h"

enum {
    MIB = 1 << 20,
    MS = 1000000,
    MB = 1000000
};

/* How long one request takes on a drive that has nothing else to do. */
static uint64_t cost(struct model_drive *drive, enum model_action action, uint64_t offset,
                     uint64_t size)
{
    const uint64_t now = drive->busy_until_ns + MS;
    struct model_request request = {
        .action = action, .offset = offset, .size = size, .arrival_ns = now};
    model_submit(drive, &request);
    assert_ptr_equal(model_start(drive, now), &request);
    assert_null(model_start(drive, request.due_ns));
    return request.due_ns - now;
}

static void a_hard_drive_pays_for_seeks_and_flushes(void **state)
{
    (void)state;
    struct model_drive drive = {.speed = model_speed_named("hard")};
    assert_int_equal(cost(&drive, MODEL_READ, 0, MB), 5 * MS);
    assert_int_equal(cost(&drive, MODEL_FLUSH, 0, 0), 0);
    assert_int_equal(cost(&drive, MODEL_WRITE, MB + MIB, MB), 5 * MIB + 5 * MS);
    assert_int_equal(drive.counters.seeks, 0);
    assert_int_equal(cost(&drive, MODEL_READ, drive.position + MIB + 1, MB), 13 * MS);
    assert_int_equal(cost(&drive, MODEL_READ, drive.position - 1, MB), 13 * MS);
    assert_int_equal(cost(&drive, MODEL_FLUSH, 0, 0), 8 * MS);
    assert_int_equal(cost(&drive, MODEL_FLUSH, 0, 0), 0);
    const struct model_counters wanted = {.reads = 3,
                                          .writes = 1,
                                          .flushes = 3,
                                          .seeks = 2,
                                          .bytes_read = 3 * MB,
                                          .bytes_written = MB,
                                          .busy_ns = 44 * MS + 5 * MIB};
    assert_memory_equal(&drive.counters, &wanted, sizeof wanted);

    drive.speed = model_speed_named("slow");
    assert_int_equal(cost(&drive, MODEL_READ, 0, MB), 130 * MS);
    drive.speed = model_speed_named("instant");
    assert_int_equal(cost(&drive, MODEL_WRITE, 0, MB), 0);
    assert_null(model_speed_named("tape"));
}

/* Queues a request for each letter: a read at that many times 10 MiB, or a flush for '!'. */
static void expect_order(const char *speed, uint64_t now, const char *queued, const char *served)
{
    struct model_drive drive = {.speed = model_speed_named(speed), .position = 'c' * 10 * MIB};
    struct model_request requests[8];
    char order[9] = "";
    for (size_t i = 0; queued[i]; i++) {
        requests[i] = (struct model_request){.action = queued[i] == '!' ? MODEL_FLUSH : MODEL_READ,
                                             .offset = (uint64_t)queued[i] * 10 * MIB};
        model_submit(&drive, &requests[i]);
    }
    for (size_t i = 0; queued[i]; i++)
        order[i] = queued[model_start(&drive, now) - requests];
    assert_string_equal(order, served);
}

static void the_head_takes_the_nearest_request_ahead(void **state)
{
    (void)state;
    expect_order("hard", 0, "bfaed", "defab");
    expect_order("hard", 0, "e!fd", "de!f");
    expect_order("hard", MODEL_OVERDUE_NS, "bfaed", "bfaed");
    expect_order("flash", 0, "bfaed", "bfaed");
}

static void flash_overlaps_its_access_times(void **state)
{
    (void)state;
    struct model_drive drive = {.speed = model_speed_named("flash")};
    struct model_request first = {.offset = 90 * MB, .size = MB}, second = {.size = MB};
    model_submit(&drive, &first);
    model_submit(&drive, &second);
    assert_int_equal(model_start(&drive, 0)->due_ns, 2 * MS + MS / 10);
    assert_int_equal(model_start(&drive, first.due_ns)->due_ns, 4 * MS + MS / 10);
}

static void media_keep_their_bytes(void **state)
{
    (void)state;
    enum {
        SPAN = 4 * MEDIUM_CHUNK
    };
    static struct medium media[2];
    static uint8_t wanted[2][SPAN];
    const uint64_t base = MEDIUM_SIZE - SPAN;
    for (uint64_t step = 0; step < 40; step++) {
        const size_t which = noise_at(1, step) % 2, offset = noise_at(2, step) % SPAN;
        const size_t size = min_u64(noise_at(3, step) % SPAN, SPAN - offset);
        uint8_t *bytes = wanted[which] + offset;
        if (step % 3 == 2) {
            memset(bytes, 0, size);
            medium_erase(&media[which], base + offset, size);
        } else {
            noise_fill(bytes, size, step, 0);
            assert_int_equal(medium_write(&media[which], base + offset, bytes, size), 0);
        }
        for (size_t at = 0; at < SPAN;) {
            struct iovec parts[2];
            const size_t length = min_u64(MEDIUM_CHUNK - step, SPAN - at);
            medium_view(&media[which], base + at, length, parts);
            assert_int_equal(parts[0].iov_len + parts[1].iov_len, length);
            for (size_t i = 0; i < 2; at += parts[i++].iov_len)
                assert_int_equal(memcmp(parts[i].iov_base, wanted[which] + at, parts[i].iov_len),
                                 0);
        }
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_hard_drive_pays_for_seeks_and_flushes),
        cmocka_unit_test(the_head_takes_the_nearest_request_ahead),
        cmocka_unit_test(flash_overlaps_its_access_times),
        cmocka_unit_test(media_keep_their_bytes),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
