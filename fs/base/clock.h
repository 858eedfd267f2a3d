/* Clocks: a monotonic one for intervals and timeouts, and the time of day. */
#ifndef XORFS_BASE_CLOCK_H
#define XORFS_BASE_CLOCK_H

#include <pthread.h>
#include <stdint.h>
#include <time.h>

uint64_t clock_ms(void);
uint64_t clock_ns(void);
void clock_sleep(uint64_t ms);

/* Waits for the condition, or until clock_ms() reaches `deadline`. */
void clock_wait(pthread_cond_t *condition, pthread_mutex_t *mutex, uint64_t deadline);

/* The time of day, for files' times. */
struct timespec clock_wall(void);

#endif
