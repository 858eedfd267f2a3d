/*
 * Moving data, for compaction, defragmenting, and a change of code or disks. The data is appended
 * anew in the order of its files; what files share stays shared, and holes stay holes. An extent
 * stays where it is until its copy is durable, and emptied segments go with the commit that
 * follows. So no byte is ever less protected on the way, and a move that fails has changed nothing.
 *
 * Call all of this without any lock.
 */
#ifndef XORFS_FILES_MOVE_H
#define XORFS_FILES_MOVE_H

#include "fs/files/files.h"
#include "fs/store/place.h"

enum {
    VICTIMS_MOST = 64
};

/* Segments that are emptied together. All zeros is none. */
struct victims {
    size_t count;
    uint64_t numbers[VICTIMS_MOST];
    uint64_t live, waste; /* of them all */
};

struct mover {
    /* Called with the bytes of each step, if not NULL. Its error ends the work. */
    int (*pause)(void *context, uint64_t bytes);
    void *context;
};

/*
 * Moves the victims' data, and commits. Goes on past what cannot be read, and then gives -EIO.
 * -EPERM while the catalog is old, as the newer one needs the data where it is.
 */
int files_empty(struct files *files, const struct victims *victims, const struct mover *mover);

/* The same for a caller that has called store_take_turn. */
int files_empty_in_turn(struct files *files, const struct victims *victims,
                        const struct mover *mover);

/*
 * Moves the bytes that these extents referred to, in the order given, and leaves out those that are
 * no longer used. Every extent that starts within them follows. Uses no reserve, and does not
 * commit. The errors are those of files_empty.
 */
int files_move_extents(struct files *files, const struct extent *extents, size_t count,
                       const struct mover *mover);

/* ---- Compaction ---- */

/* The least waste that is worth a move, whose own padding could cost as much. */
uint64_t files_least_waste(const struct files *files);

/* The space that compaction could free, and the best segments to empty for it. */
struct waste {
    uint64_t raw, total;  /* bytes of shard files, and how many of them are waste */
    bool any_narrow;      /* some segment would get more data shards */
    struct victims worst; /* the most wasteful, with about a segment of live data */
    struct victims plain; /* the same among those that are half dead, or could be wider */
};

/*
 * Only segments of which at least 1/`share` is waste, and that can be read, become victims. Without
 * `degraded`, only those with all their shards do.
 */
int files_find_waste(struct files *files, unsigned share, bool degraded, struct waste *waste);

/* All zeros at first. A move can leave as much waste as it found, so the search has to end. */
struct space_search {
    uint64_t least_waste; /* the lowest total that any round has found */
    unsigned fruitless;   /* rounds since then */
};

/* For a write that met a full pool: compacts a little. Returns whether another round may help. */
bool files_make_space(struct files *files, struct space_search *search);

#endif
