#include "codec/cache.h"

void xc_cache_init(struct xc_cache *cache, const struct xc_generator *generator)
{
    *cache = (struct xc_cache){.generator = generator, .lock = PTHREAD_MUTEX_INITIALIZER};
    xc_cache_reset(cache, xc_kernel_best());
}

void xc_cache_destroy(struct xc_cache *cache)
{
    xc_cache_reset(cache, cache->kernel);
    pthread_mutex_destroy(&cache->lock);
}

void xc_cache_reset(struct xc_cache *cache, enum xc_kernel kernel)
{
    for (size_t i = 0; i < XC_CACHE_PLANS; i++) {
        xc_plan_release(cache->entries[i].plan);
        cache->entries[i] = (struct xc_cache_entry){0};
    }
    cache->kernel = kernel;
    atomic_store(&cache->encoder, NULL);
}

struct xc_pattern xc_cache_encoder(const struct xc_cache *cache)
{
    const struct xc_shape *shape = &cache->generator->shape;
    uint32_t parity = ((UINT32_C(1) << shape->m) - 1) << shape->k;

    return (struct xc_pattern){parity, parity};
}

static bool same_pattern(struct xc_pattern a, struct xc_pattern b)
{
    return a.lost == b.lost && a.wanted == b.wanted;
}

static bool holds(const struct xc_cache_entry *entry, struct xc_pattern pattern)
{
    return entry->plan && same_pattern(entry->pattern, pattern);
}

/* The entry that holds the pattern, or else the one to put it in. */
static struct xc_cache_entry *find_entry(struct xc_cache *cache, struct xc_pattern pattern)
{
    struct xc_cache_entry *oldest = &cache->entries[1];

    if (same_pattern(pattern, xc_cache_encoder(cache)))
        return &cache->entries[0];
    for (size_t i = 1; i < XC_CACHE_PLANS; i++) {
        if (holds(&cache->entries[i], pattern))
            return &cache->entries[i];
        if (cache->entries[i].last_use < oldest->last_use)
            oldest = &cache->entries[i];
    }
    return oldest;
}

static struct xc_plan *share(struct xc_plan *plan)
{
    atomic_fetch_add_explicit(&plan->references, 1, memory_order_relaxed);
    return plan;
}

static struct xc_recipe recipe_for(const struct xc_cache *cache, struct xc_pattern pattern)
{
    return (struct xc_recipe){
        .generator = cache->generator,
        .pattern = pattern,
        .kernel = cache->kernel,
    };
}

/* Whether a plan is the better: a faster kernel first, since costs compare only within one. */
static bool beats(const struct xc_plan *plan, const struct xc_plan *other)
{
    if (plan->routine.kernel != other->routine.kernel)
        return plan->routine.kernel > other->routine.kernel;
    return plan->routine.cost < other->routine.cost;
}

/* Makes a plan and caches it, unless one at least as good has got there. */
static int make_and_keep(struct xc_cache *cache, const struct xc_recipe *recipe, bool searched,
                         struct xc_plan **plan)
{
    struct xc_plan *displaced = NULL;
    int error = xc_plan_make(recipe, plan);

    if (error)
        return error;
    pthread_mutex_lock(&cache->lock);
    struct xc_cache_entry *entry = find_entry(cache, recipe->pattern);
    bool present = holds(entry, recipe->pattern);

    if (!present || beats(*plan, entry->plan)) {
        displaced = entry->plan;
        entry->plan = share(*plan);
        if (entry == &cache->entries[0]) {
            entry->plan->predecessor = displaced;
            displaced = NULL;
            atomic_store_explicit(&cache->encoder, entry->plan, memory_order_release);
        }
    }
    entry->pattern = recipe->pattern;
    entry->searched = searched || (present && entry->searched);
    entry->last_use = ++cache->clock;
    pthread_mutex_unlock(&cache->lock);
    xc_plan_release(displaced);
    return 0;
}

int xc_cache_get(struct xc_cache *cache, struct xc_pattern pattern, struct xc_plan **plan)
{
    pthread_mutex_lock(&cache->lock);
    struct xc_cache_entry *entry = find_entry(cache, pattern);
    bool present = holds(entry, pattern);

    if (present) {
        entry->last_use = ++cache->clock;
        *plan = share(entry->plan);
    }
    pthread_mutex_unlock(&cache->lock);
    if (present)
        return 0;

    struct xc_recipe recipe = recipe_for(cache, pattern);
    return make_and_keep(cache, &recipe, false, plan);
}

/* Marks the plan that was used last of those not yet searched, so that no other thread takes it. */
static bool claim_unsearched(struct xc_cache *cache, struct xc_pattern *pattern)
{
    struct xc_cache_entry *newest = NULL;

    pthread_mutex_lock(&cache->lock);
    for (size_t i = 0; i < XC_CACHE_PLANS; i++) {
        struct xc_cache_entry *entry = &cache->entries[i];

        if (entry->plan && !entry->searched && (!newest || entry->last_use > newest->last_use))
            newest = entry;
    }
    if (newest) {
        newest->searched = true;
        *pattern = newest->pattern;
    }
    pthread_mutex_unlock(&cache->lock);
    return newest != NULL;
}

bool xc_cache_improve(struct xc_cache *cache, unsigned ms)
{
    struct xc_pattern pattern;
    struct xc_plan *plan;

    /* The encoder is made on first use, and counts even before that. */
    if (xc_cache_get(cache, xc_cache_encoder(cache), &plan) == 0)
        xc_plan_release(plan);
    if (!claim_unsearched(cache, &pattern))
        return false;

    /* A search that fails for want of memory leaves the quick plan, which is as correct. */
    struct xc_recipe recipe = recipe_for(cache, pattern);
    recipe.search_ms = ms;
    if (make_and_keep(cache, &recipe, true, &plan) == 0)
        xc_plan_release(plan);
    return true;
}

int xc_cache_load(struct xc_cache *cache, const uint8_t *bytes, size_t size)
{
    struct xc_recipe recipe = recipe_for(cache, xc_cache_encoder(cache));
    struct xc_plan *plan;

    recipe.schedule = bytes;
    recipe.schedule_size = size;

    int error = make_and_keep(cache, &recipe, true, &plan);
    if (!error)
        xc_plan_release(plan);
    return error;
}
