/* The queries on the pool itself: its settings, and the epochs that it went through. */
#ifndef XORFS_CATALOG_HISTORY_H
#define XORFS_CATALOG_HISTORY_H

#include "fs/catalog/members.h"

struct pool_row {
    struct id id;
    uint32_t code, short_code; /* for new segments */
    int64_t checked;           /* when a check last ran to its end, in Unix time, or 0 */
    uint64_t lost_pages;       /* of the catalog, as the last job found */
};

int pool_row_get(struct catalog *catalog, struct pool_row *row);
int pool_row_put(struct catalog *catalog, const struct pool_row *row);

/*
 * A disk that served another history may have holes where this one has live stripes. The pool is
 * doubted from the commit that takes such a disk in, until every shard has been read.
 */
int history_mark_unverified(struct catalog *catalog);
int history_is_unverified(struct catalog *catalog, bool *unverified);
int history_mark_verified(struct catalog *catalog);

/*
 * An epoch opens with two commits, and nothing relies on it until both are durable. Two opens that
 * each crash may leave first commits of equal rank, but one with its second outranks all of those.
 */

/* Starts an epoch after the last commit, which must be durable. Needs both locks. */
int history_begin_epoch(struct catalog *catalog, uint64_t id, bool majority);

/* Makes the change that is the epoch's second commit. */
int history_confirm_epoch(struct catalog *catalog);

/* Whether a majority opened the newest epoch. */
int history_has_majority(struct catalog *catalog, bool *majority);

enum ancestry {
    ANCESTRY_ANCESTOR, /* part of this catalog's history */
    ANCESTRY_TAIL, /* a commit that was never acknowledged, and that a majority went on without */
    ANCESTRY_IDLE, /* another history, but with no edit that this one lacks */
    ANCESTRY_FORK, /* another history, which may hold acknowledged writes */
};

/* How the commit of another copy stands to this catalog. Where that is unclear, it is a fork. */
int history_judge(struct catalog *catalog, const struct stamp *other, enum ancestry *ancestry);

/*
 * The same for all of another mirror's history, which tells epochs that crashed as they opened from
 * a fork. Frees that mirror. Call it without the lock.
 */
int history_judge_pager(struct catalog *catalog, struct pager *other, enum ancestry *ancestry);

/* The same. Of a fork, it also tells whether that is `better`: ours could be dropped unasked. */
int history_weigh_pager(struct catalog *catalog, struct pager *other, enum ancestry *ancestry,
                        bool *better);

/* The user has chosen this history, so until the catalog is closed no other is spared. */
void history_give_up_others(struct catalog *catalog);

#endif
