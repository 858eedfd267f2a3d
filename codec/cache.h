/* A code's plans: the encoder, which stays, and the other patterns that were used last. */
#ifndef XC_CACHE_H
#define XC_CACHE_H

#include <pthread.h>

#include "codec/plan.h"

enum {
    XC_CACHE_PLANS = 64,
};

struct xc_cache_entry {
    struct xc_pattern pattern;
    struct xc_plan *plan; /* holds a reference; NULL when vacant */
    uint64_t last_use;
    bool searched;
};

/* The lock is never held while a plan is made or run. */
struct xc_cache {
    const struct xc_generator *generator;
    enum xc_kernel kernel;
    pthread_mutex_t lock;
    uint64_t clock;                                /* under `lock` */
    struct xc_cache_entry entries[XC_CACHE_PLANS]; /* under `lock`; the first is the encoder's */

    /*
     * The first entry's plan again, or NULL, to be run without the lock or a reference. So a
     * replaced encoder lives on with its successor. Only a cheaper one replaces it, which bounds
     * the chain.
     */
    _Atomic(const struct xc_plan *) encoder;
};

void xc_cache_init(struct xc_cache *cache, const struct xc_generator *generator);
void xc_cache_destroy(struct xc_cache *cache);

/* Forgets all plans. No other call may be running. */
void xc_cache_reset(struct xc_cache *cache, enum xc_kernel kernel);

struct xc_pattern xc_cache_encoder(const struct xc_cache *cache);

/* The caller releases the plan. */
int xc_cache_get(struct xc_cache *cache, struct xc_pattern pattern, struct xc_plan **plan);

/* As xc_code_improve and xc_schedule_load. */
bool xc_cache_improve(struct xc_cache *cache, unsigned ms);
int xc_cache_load(struct xc_cache *cache, const uint8_t *bytes, size_t size);

#endif
