#include "fs/reshape/nominees.h"

#include <stdlib.h>

#include "fs/base/bytes.h"
#include "fs/base/clock.h"
#include "fs/reshape/fragments.h"

enum {
    FINISHED_MS = 3000,        /* for a file that was filled once and has no holes left */
    UNFINISHED_MS = 4 * 60000, /* for any other; doubles each time that it fragments again */
    DOUBLINGS_MOST = 8,
    REPLACED_SHARE = 8,   /* pieces that overlap a little do not make a file a database */
    SPAN_SHARE = 256,     /* of a range that must have been written before its extents are read */
    READ_SLACK = 8 << 20, /* the kernel's reads of one stream overtake each other */
    SETS = 256,
    WAYS = 4,
    READERS = 16,
};

struct nominee {
    uint64_t inode;  /* 0 if the entry is free */
    uint64_t writes; /* ever */
    unsigned relapses;
    bool served; /* work was spent on it since its last write */

    /* Since it was last dismissed. */
    struct {
        uint64_t offset, end;         /* the range that was written or read, or 0 and 0 */
        uint64_t written, replaced;   /* bytes */
        uint64_t written_at, read_at; /* or 0 */
        uint64_t stored;
        bool has_holes;
    } use;
};

/* Reads that follow each other, and have not been judged yet. */
struct reader {
    uint64_t inode, offset, end, bytes;
};

struct nominees {
    struct files *files;
    struct catalog *catalog;
    atomic_uint_fast64_t used_at;

    /* Under the catalog's lock. */
    struct nominee sets[SETS][WAYS];
    struct reader readers[READERS];
};

static struct nominee *find(struct nominees *nominees, uint64_t inode)
{
    catalog_assert_locked(nominees->catalog);
    struct nominee *set = nominees->sets[inode % SETS];
    for (size_t i = 0; i < WAYS; i++) {
        if (set[i].inode == inode)
            return &set[i];
    }
    return NULL;
}

static uint64_t span(const struct nominee *nominee)
{
    return nominee->use.end - nominee->use.offset;
}

/* How much there may be to gain. A file that has been dismissed still outweighs a free entry. */
static uint64_t weight(const struct nominee *nominee)
{
    return (nominee->inode != 0) + (nominee->use.read_at ? span(nominee) : nominee->use.written);
}

static struct nominee *nominate(struct nominees *nominees, uint64_t inode, uint64_t offset,
                                uint64_t end)
{
    struct nominee *nominee = find(nominees, inode);
    if (!nominee) {
        struct nominee *set = nominee = nominees->sets[inode % SETS];
        for (size_t i = 1; i < WAYS; i++)
            nominee = weight(&set[i]) < weight(nominee) ? &set[i] : nominee;
        *nominee = (struct nominee){.inode = inode};
    }
    nominee->use.offset = nominee->use.end ? min_u64(nominee->use.offset, offset) : offset;
    nominee->use.end = max_u64(nominee->use.end, end);
    return nominee;
}

/* ---- What users do ---- */

static void note_write(void *context, const struct inode *inode, const struct extent *extent,
                       uint64_t replaced)
{
    struct nominees *nominees = context;
    const uint64_t now = clock_ms(), end = extent->offset + extent->length;
    nominees->used_at = now;
    /* A file that is written in order, preallocated or not, stores just what lies before `end`. */
    if (inode->stored == end && !find(nominees, inode->number))
        return;
    struct nominee *nominee = nominate(nominees, inode->number, extent->offset, end);
    nominee->writes++;
    nominee->relapses += nominee->served && nominee->relapses < DOUBLINGS_MOST;
    nominee->served = false;
    nominee->use.written += extent->length;
    nominee->use.replaced += replaced;
    nominee->use.written_at = now;
    nominee->use.stored = inode->stored;
    nominee->use.has_holes = inode->stored < inode->size || inode->reserved;
}

static bool has_many_extents(struct catalog *catalog, const struct reader *reader)
{
    struct extent found[FRAGMENTS_LEAST_SEEKS + 1];
    return extents_of_file(catalog, reader->inode, reader->offset, reader->end, found,
                           COUNT(found)) == (int)COUNT(found);
}

/* Makes one query for each window that is read, of pages that the reads need anyway. */
static void note_read(void *context, const struct inode *inode, uint64_t offset, uint64_t end)
{
    struct nominees *nominees = context;
    catalog_assert_locked(nominees->catalog);
    const uint64_t now = clock_ms();
    nominees->used_at = now;
    if (inode->stored < FRAGMENTS_LEAST_BYTES)
        return;
    struct reader *reader = &nominees->readers[inode->number % READERS];
    if (reader->inode != inode->number || offset > reader->end + READ_SLACK ||
        offset + READ_SLACK < reader->end)
        *reader = (struct reader){inode->number, offset, end, 0};
    reader->offset = min_u64(reader->offset, offset);
    reader->end = max_u64(reader->end, end);
    reader->bytes += end - offset;
    const uint64_t length = reader->end - reader->offset;
    if (length < WINDOW_BYTES && end < inode->size)
        return;
    if (reader->bytes >= max_u64(length / 2, FRAGMENTS_LEAST_BYTES) &&
        has_many_extents(nominees->catalog, reader)) {
        const uint64_t from = reader->offset - min_u64(reader->offset, READ_SLACK);
        const uint64_t to = min_u64(reader->end + READ_SLACK, inode->size);
        nominate(nominees, inode->number, from, to)->use.read_at = now;
    }
    reader->inode = 0;
}

struct nominees *nominees_new(struct pool *pool)
{
    struct nominees *nominees = calloc(1, sizeof *nominees);
    if (!nominees)
        return NULL;
    nominees->files = pool_files(pool);
    nominees->catalog = pool_catalog(pool);
    files_observe(nominees->files, &(struct files_observer){note_read, note_write, nominees});
    return nominees;
}

void nominees_free(struct nominees *nominees)
{
    files_observe(nominees->files, NULL);
    free(nominees);
}

uint64_t nominees_used_at(const struct nominees *nominees)
{
    return nominees->used_at;
}

/* ---- Whose turn it is ---- */

static bool is_rewritten(const struct nominee *nominee)
{
    return nominee->use.replaced > nominee->use.written / REPLACED_SHARE;
}

/* The clock_ms() from which the file counts as quiet, or UINT64_MAX if it is not worth a look. */
static uint64_t quiet_at(const struct nominee *nominee)
{
    const uint64_t enough =
        max_u64(min_u64(span(nominee), nominee->use.stored) / SPAN_SHARE, FRAGMENTS_LEAST_BYTES);
    if (!nominee->use.read_at && nominee->use.written < enough)
        return UINT64_MAX;
    const bool finished = !nominee->relapses && !nominee->use.has_holes && !is_rewritten(nominee);
    const uint64_t wait = finished ? FINISHED_MS : (uint64_t)UNFINISHED_MS << nominee->relapses;
    return max_u64(nominee->use.written ? nominee->use.written_at + wait : 0,
                   nominee->use.read_at + FINISHED_MS);
}

bool nominees_find_quiet(struct nominees *nominees, struct nomination *nomination)
{
    uint64_t earliest = UINT64_MAX;
    catalog_lock(nominees->catalog);
    for (size_t i = 0; i < SETS * WAYS; i++) {
        const struct nominee *nominee = &nominees->sets[i / WAYS][i % WAYS];
        const uint64_t at = quiet_at(nominee);
        if (at >= earliest)
            continue;
        earliest = at;
        *nomination = (struct nomination){nominee->inode, nominee->use.offset, nominee->use.end,
                                          nominee->writes};
    }
    catalog_unlock(nominees->catalog, 0);
    return earliest <= clock_ms();
}

bool nominees_is_disturbed(struct nominees *nominees, const struct nomination *nomination)
{
    catalog_lock(nominees->catalog);
    const struct nominee *nominee = find(nominees, nomination->inode);
    const bool disturbed = nominee && nominee->writes != nomination->writes;
    catalog_unlock(nominees->catalog, 0);
    return disturbed;
}

void nominees_note_move(struct nominees *nominees, const struct nomination *nomination)
{
    catalog_lock(nominees->catalog);
    struct nominee *nominee = find(nominees, nomination->inode);
    if (nominee)
        nominee->served = true;
    catalog_unlock(nominees->catalog, 0);
}

void nominees_dismiss(struct nominees *nominees, const struct nomination *nomination)
{
    catalog_lock(nominees->catalog);
    struct nominee *nominee = find(nominees, nomination->inode);
    if (nominee && nominee->writes == nomination->writes &&
        nominee->use.offset == nomination->offset && nominee->use.end == nomination->end)
        *nominee = (struct nominee){.inode = nominee->inode,
                                    .writes = nominee->writes,
                                    .relapses = nominee->relapses,
                                    .served = nominee->served || is_rewritten(nominee)};
    catalog_unlock(nominees->catalog, 0);
}
