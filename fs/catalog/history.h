/*
 * The queries on the pool itself: its settings and its epochs. An epoch is the run of commits that
 * one writable open makes. By the table of epochs, the catalog tells whether another copy is part
 * of its own history or has forked from it. See "Epochs and forks" in docs/design.md.
 */
#ifndef XORFS_CATALOG_HISTORY_H
#define XORFS_CATALOG_HISTORY_H

#include "fs/catalog/members.h"

struct pool_row {
    struct id id;
    uint32_t code, short_code; /* for new segments */
    int64_t checked;           /* when a scrub last ran to its end, in Unix time, or 0 */
    uint64_t lost_pages;       /* of the catalog, as the last job found */
};

int pool_row_get(struct catalog *catalog, struct pool_row *row);
int pool_row_put(struct catalog *catalog, const struct pool_row *row);

/*
 * A disk that served another history may have holes where this one has live stripes. So the pool is
 * unverified from the commit that admits such a disk, until every shard has been read.
 */
int history_mark_unverified(struct catalog *catalog);
int history_is_unverified(struct catalog *catalog, bool *unverified);
int history_mark_verified(struct catalog *catalog);

/*
 * An epoch opens with two commits, and nothing relies on it until both are durable. Two opens that
 * each crash may leave first commits of equal rank, but one with its second outranks all of those.
 */

/* Starts an epoch after the last commit, which must be durable. Needs the commit lock too. */
int history_begin_epoch(struct catalog *catalog, uint64_t id, bool majority);

/* Changes a row to no effect, so that the epoch's second commit has something to write. */
int history_confirm_epoch(struct catalog *catalog);

/* Whether a majority opened the newest epoch. */
int history_has_majority(struct catalog *catalog, bool *majority);

enum ancestry {
    ANCESTRY_ANCESTOR, /* part of this catalog's history */
    ANCESTRY_TAIL,     /* an unacknowledged commit, which a majority went on without */
    ANCESTRY_IDLE,     /* another history, but with no edit that this one lacks */
    ANCESTRY_FORK,     /* another history, which may hold acknowledged writes */
};

/*
 * Finds how another copy's last commit relates to this history. If that is unclear, it is a fork.
 */
int history_judge(struct catalog *catalog, const struct stamp *other, enum ancestry *ancestry);

/*
 * The same, but also reads the other copy's epochs, so that epochs which crashed as they opened do
 * not count as a fork. Frees `other`. Call it without the catalog lock.
 */
int history_judge_pager(struct catalog *catalog, struct pager *other, enum ancestry *ancestry);

/*
 * Like history_judge_pager. For a fork, also sets *better if the other history should win, because
 * this one can be dropped without asking the user.
 */
int history_weigh_pager(struct catalog *catalog, struct pager *other, enum ancestry *ancestry,
                        bool *better);

/*
 * Records that the user has chosen this history. Until the catalog is closed, files that only
 * another history could need are no longer protected.
 */
void history_give_up_others(struct catalog *catalog);

/* Whether history_give_up_others was called since the catalog was opened. Needs no lock. */
bool history_others_are_given_up(const struct catalog *catalog);

#endif
