/* The queries on the quarantine: files and tails on the members that no segment refers to. */
#ifndef XORFS_CATALOG_STRAYS_H
#define XORFS_CATALOG_STRAYS_H

#include "fs/catalog/catalog.h"

/* These numbers are stored. */
enum stray_kind {
    STRAY_DROPPED,  /* a commit of this history dropped it */
    STRAY_UNKNOWN,  /* a crash left it, or another history did */
    STRAY_AHEAD,    /* it followed a commit that this history lacks */
    STRAY_REPLACED, /* a copy of a shard that another member has now */
    STRAY_KINDS
};

struct stray {
    uint64_t segment;
    struct id id;
    uint32_t shard, member;
    enum stray_kind kind;
    uint64_t keep;  /* the length that the catalog knows, if only the rest is stray; or 0 */
    uint64_t bytes; /* that freeing it gives */
    int64_t found;  /* Unix time */
};

/* The table is made when first needed. Without it, only this and strays_create may be called. */
int strays_exist(struct catalog *catalog, bool *exist);
int strays_create(struct catalog *catalog);

/* A stray is known by its first four fields. */
int stray_get(struct catalog *catalog, struct stray *stray);
int stray_put(struct catalog *catalog, const struct stray *stray);
int stray_delete(struct catalog *catalog, const struct stray *stray);

/* Steps to the next, from one of all zeros. -ENOENT after the last. */
int stray_next(struct catalog *catalog, struct stray *stray);

/* The one of that kind on the member that was found first. */
int stray_oldest(struct catalog *catalog, uint32_t member, enum stray_kind kind,
                 struct stray *stray);

/* What the commit in a shard's header says of a segment that the catalog does not have. */
int stray_judge_origin(struct catalog *catalog, const struct stamp *origin, enum stray_kind *kind);

/* Whether the user has chosen this history over all others since the catalog was opened. */
bool strays_are_given_up(const struct catalog *catalog);

#endif
