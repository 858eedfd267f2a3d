#include "fs/catalog/extents.h"

#include <errno.h>

#include "fs/catalog/internal.h"
#include "fs/catalog/salvage.h"
#include "fs/catalog/segments.h"

#define COLUMNS "inode, offset, length, segment, position"

struct extent extent_clip(const struct extent *extent, uint64_t offset, uint64_t end)
{
    struct extent part = *extent;
    part.offset = max_u64(offset, extent->offset);
    part.length = min_u64(end, extent->offset + extent->length) - part.offset;
    part.position += part.offset - extent->offset;
    return part;
}

struct extent extent_clip_positions(const struct extent *extent, uint64_t start, uint64_t end)
{
    return extent_clip(extent, extent->offset + start - min_u64(start, extent->position),
                       extent->offset + end - extent->position);
}

bool extent_can_join(const struct extent *first, const struct extent *next)
{
    return first->inode == next->inode && first->offset + first->length == next->offset &&
           first->segment == next->segment && first->position + first->length == next->position &&
           first->length + next->length <= EXTENT_MAX;
}

int extents_next_file(struct catalog *catalog, uint64_t *inode)
{
    return sql_number(catalog, "SELECT inode FROM extent WHERE inode > ? ORDER BY inode",
                      VALUES(NUMBER(*inode)), inode);
}

int extents_end(struct catalog *catalog, uint64_t inode, uint64_t *end)
{
    *end = 0;
    const int error = sql_number(
        catalog, "SELECT offset + length FROM extent WHERE inode = ? ORDER BY offset DESC",
        VALUES(NUMBER(inode)), end);
    return error == -ENOENT ? 0 : error;
}

struct list {
    struct extent *extents;
    size_t capacity, count;
};

static int read_extent(sqlite3_stmt *row, void *context)
{
    struct list *list = context;
    const struct extent extent = {column_u64(row, 0), column_u64(row, 1), column_u64(row, 2),
                                  column_u64(row, 3), column_u64(row, 4)};
    if (!extent.length || extent.length > EXTENT_MAX || extent.offset > INT64_MAX - extent.length ||
        !extent.segment || extent.position > UINT32_MAX)
        return -EIO;
    list->extents[list->count++] = extent;
    return list->count == list->capacity;
}

int extents_of_file(struct catalog *catalog, uint64_t inode, uint64_t offset, uint64_t end,
                    struct extent *out, size_t capacity)
{
    const int count =
        sql_each(catalog,
                 "SELECT " COLUMNS " FROM extent WHERE inode = ?1 AND offset < ?3 AND offset >="
                 " coalesce((SELECT max(offset) FROM extent WHERE inode = ?1 AND offset <= ?2),"
                 " 0) AND offset + length > ?2 ORDER BY offset",
                 VALUES(NUMBER(inode), NUMBER(offset), NUMBER(end)), read_extent,
                 &(struct list){out, capacity, 0});
    return count == -EIO ? extents_of_file_by_scan(catalog, inode, offset, end, out, capacity)
                         : count;
}

int extents_of_segment(struct catalog *catalog, uint64_t segment, uint64_t from,
                       const struct extent *after, struct extent *out, size_t capacity)
{
    const uint64_t start = max_u64(after->position, from - min_u64(from, EXTENT_MAX));
    const int count =
        sql_each(catalog,
                 "SELECT " COLUMNS " FROM extent INDEXED BY extent_place WHERE segment = ?"
                 " AND position >= ? AND position + length > ?"
                 " AND (+position, length, inode, offset) > (?, ?, ?, ?)"
                 " ORDER BY position, length, inode, offset",
                 VALUES(NUMBER(segment), NUMBER(start), NUMBER(from), NUMBER(after->position),
                        NUMBER(after->length), NUMBER(after->inode), NUMBER(after->offset)),
                 read_extent, &(struct list){out, capacity, 0});
    return count == -EIO ? extents_of_segment_by_scan(catalog, segment, from, after, out, capacity)
                         : count;
}

int extents_of_range(struct catalog *catalog, const struct extent *range, uint64_t floor,
                     struct extent *out, size_t capacity)
{
    return sql_each(catalog,
                    "SELECT " COLUMNS " FROM extent INDEXED BY extent_place WHERE segment = ?"
                    " AND position >= ? AND position < ? AND position + length > ?"
                    " ORDER BY position",
                    VALUES(NUMBER(range->segment), NUMBER(floor),
                           NUMBER(range->position + range->length), NUMBER(range->position)),
                    read_extent, &(struct list){out, capacity, 0});
}

struct cover {
    uint64_t end, bytes;
};

static int read_cover(sqlite3_stmt *row, void *context)
{
    struct cover *cover = context;
    const uint64_t start = max_u64(cover->end, column_u64(row, 0));
    cover->end = max_u64(start, column_u64(row, 0) + column_u64(row, 1));
    cover->bytes += cover->end - start;
    return 0;
}

int extents_cover_below(struct catalog *catalog, uint64_t segment, uint64_t end, uint64_t *bytes)
{
    struct cover cover = {0};
    const int rows =
        sql_each(catalog,
                 "SELECT position, min(length, ?2 - position) FROM extent INDEXED BY"
                 " extent_place WHERE segment = ?1 AND position < ?2 ORDER BY position",
                 VALUES(NUMBER(segment), NUMBER(end)), read_cover, &cover);
    *bytes = cover.bytes;
    return rows < 0 ? rows : 0;
}

int extents_cover(struct catalog *catalog, uint64_t segment, uint64_t *bytes)
{
    return extents_cover_below(catalog, segment, INT64_MAX, bytes);
}

static int insert(struct catalog *catalog, const struct extent *extent)
{
    return sql_change(catalog, "INSERT INTO extent VALUES(?, ?, ?, ?, ?)",
                      VALUES(NUMBER(extent->inode), NUMBER(extent->offset), NUMBER(extent->length),
                             NUMBER(extent->segment), NUMBER(extent->position)));
}

static int resize(struct catalog *catalog, const struct extent *extent, uint64_t length)
{
    if (!length)
        return sql_change(catalog, "DELETE FROM extent WHERE inode = ? AND offset = ?",
                          VALUES(NUMBER(extent->inode), NUMBER(extent->offset)));
    return sql_change(catalog, "UPDATE extent SET length = ? WHERE inode = ? AND offset = ?",
                      VALUES(NUMBER(length), NUMBER(extent->inode), NUMBER(extent->offset)));
}

static int cut(struct catalog *catalog, const struct extent *extent, uint64_t offset, uint64_t end,
               uint64_t *freed)
{
    const struct extent removed = extent_clip(extent, offset, end);
    int error = resize(catalog, extent, removed.offset - extent->offset);
    if (!error && extent->offset + extent->length > end) {
        const struct extent tail = extent_clip(extent, end, INT64_MAX);
        error = insert(catalog, &tail);
    }
    *freed += removed.length;
    return error ? error : segment_account(catalog, extent->segment, 0, removed.length);
}

struct backwards {
    struct list list;
    uint64_t offset;
};

/* Stops at the extent that holds `offset`, or at the first that ends before it. */
static int read_backwards(sqlite3_stmt *row, void *context)
{
    struct backwards *walk = context;
    const int result = read_extent(row, &walk->list);
    if (result < 0)
        return result;
    const struct extent *last = &walk->list.extents[walk->list.count - 1];
    walk->list.count -= last->offset + last->length <= walk->offset;
    return result || last->offset <= walk->offset;
}

/* Works backwards from `end`, which takes one index search where extents_of_file takes two. */
int extents_clear(struct catalog *catalog, uint64_t inode, uint64_t offset, uint64_t end,
                  uint64_t *freed)
{
    struct extent found[64];
    while (offset < end) {
        struct backwards walk = {{found, COUNT(found), 0}, offset};
        int result = sql_each(catalog,
                              "SELECT " COLUMNS " FROM extent WHERE inode = ? AND offset < ?"
                              " ORDER BY offset DESC",
                              VALUES(NUMBER(inode), NUMBER(end)), read_backwards, &walk);
        for (size_t i = 0; i < walk.list.count && result >= 0; i++)
            result = cut(catalog, &found[i], offset, end, freed);
        if (result < 0 || walk.list.count < COUNT(found))
            return result < 0 ? result : 0;
        end = found[COUNT(found) - 1].offset;
    }
    return 0;
}

int extents_add(struct catalog *catalog, const struct extent *extent)
{
    struct extent before = {0};
    /*
     * If the preceding bytes of the segment are known to lie elsewhere in this file, no extent can
     * be joined, so the search for one is skipped.
     */
    struct extent *last = &catalog->last_added[extent->segment % COUNT(catalog->last_added)];
    const bool cannot_join =
        last->segment == extent->segment && last->position + last->length == extent->position &&
        last->inode == extent->inode && last->offset + last->length != extent->offset;
    *last = *extent;
    const int found = extent->offset && extent->position && !cannot_join
                          ? extents_of_file(catalog, extent->inode, extent->offset - 1,
                                            extent->offset, &before, 1)
                          : 0;
    if (found < 0)
        return found;
    const bool joins = found && extent_can_join(&before, extent);
    const int error =
        joins ? resize(catalog, &before, before.length + extent->length) : insert(catalog, extent);
    return error ? error : segment_account(catalog, extent->segment, extent->length, 0);
}
