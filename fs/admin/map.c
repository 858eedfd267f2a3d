/* `map`: which disks hold a file, and the state of each of its shards. */
#include <errno.h>
#include <sys/stat.h>

#include "fs/admin/internal.h"
#include "fs/base/text.h"

struct mapping {
    struct pool *pool;
    struct progress *progress;
    uint64_t inode;
    struct map pieces; /* by segment: its object in `list` */
    json_t *list, *disks;
    uint32_t members[DISKS_MAX_MEMBERS];
    size_t member_count;
    int tolerance;
    bool unverified, degraded, lost;
};

static void add_disk(void *context, const struct member_state *member)
{
    struct mapping *mapping = context;
    mapping->members[mapping->member_count++] = member->number;
    json_array_append_new(mapping->disks, json_pack("{s:o, s:b}", "path", text_json(member->path),
                                                    "online", member->online));
}

static json_t *describe_shard(const struct mapping *mapping, const struct segment *segment,
                              const struct shard_status *status, unsigned shard)
{
    json_t *disk = json_null();
    for (size_t i = 0; i < mapping->member_count && json_is_null(disk); i++) {
        if (mapping->members[i] == segment->row.disks[shard])
            disk = json_integer((json_int_t)i);
    }
    const char *state = status->missing & bit(shard)   ? "missing"
                        : status->suspect & bit(shard) ? "damaged"
                                                       : "sound";
    return json_pack("{s:o, s:s, s:s}", "disk", disk, "role",
                     shard < segment->k ? "data" : "parity", "state", state);
}

static json_t *describe_piece(const struct mapping *mapping, const struct segment *segment,
                              const struct shard_status *status, uint64_t offset)
{
    const int tolerance = mapping->unverified ? 0 : shard_status_tolerance(segment, status);
    json_t *shards = json_array();
    for (unsigned i = 0; i < segment->row.shards; i++)
        json_array_append_new(shards, describe_shard(mapping, segment, status, i));
    return json_pack("{s:I, s:I, s:i, s:i, s:{s:s, s:i, s:i}, s:i, s:b, s:o}", "segment",
                     (json_int_t)segment->row.number, "offset", (json_int_t)offset, "bytes", 0,
                     "extents", 0, "code", "name", xc_code_shape(segment->code)->family, "data",
                     (int)segment->k, "parity", (int)segment->m, "tolerance",
                     tolerance < 0 ? 0 : tolerance, "readable", true, "shards", shards);
}

static void add_to(json_t *piece, const char *key, uint64_t amount)
{
    json_t *number = json_object_get(piece, key);
    json_integer_set(number, json_integer_value(number) + (json_int_t)amount);
}

static int check_piece(struct mapping *mapping, const struct extent *extent, json_t **piece)
{
    struct pool *pool = mapping->pool;
    struct segment segment;
    struct shard_status status;
    bool lost = false;
    catalog_lock(pool_catalog(pool));
    int error = store_segment(pool_store(pool), extent->segment, &segment);
    catalog_unlock(pool_catalog(pool), 0);
    if (!error)
        error = store_shard_status(pool_store(pool), &segment, &status);
    if (!error)
        error = store_extent_lost(pool_store(pool), &segment, &status, extent, &lost);
    if (error)
        return error;
    if (!*piece) {
        *piece = describe_piece(mapping, &segment, &status, extent->offset);
        if (json_array_append_new(mapping->list, *piece))
            return -ENOMEM;
    }
    const int tolerance = mapping->unverified ? 0 : shard_status_tolerance(&segment, &status);
    if (tolerance < mapping->tolerance)
        mapping->tolerance = tolerance < 0 ? 0 : tolerance;
    mapping->degraded |= mapping->unverified || status.missing | status.suspect;
    mapping->lost |= lost;
    if (lost)
        json_object_set_new(*piece, "readable", json_false());
    return 0;
}

/* Only in a segment with no tolerance left can one extent be lost and another not. */
static bool needs_status(const json_t *piece)
{
    return !piece || (json_is_true(json_object_get(piece, "readable")) &&
                      !json_integer_value(json_object_get(piece, "tolerance")));
}

/* What was written or moved since the map began may be in no commit, and is left out. */
static int add_extent(struct mapping *mapping, const struct extent *extent)
{
    struct map_slot *slot = map_insert(&mapping->pieces, extent->segment);
    if (!slot)
        return -ENOMEM;
    json_t *piece = slot->pointer;
    const int error = needs_status(piece) ? check_piece(mapping, extent, &piece) : 0;
    if (error)
        return error == -ENOENT ? 0 : error;
    slot->pointer = piece;
    add_to(piece, "bytes", extent->length);
    add_to(piece, "extents", 1);
    return 0;
}

static int add_extents(struct mapping *mapping)
{
    struct catalog *catalog = pool_catalog(mapping->pool);
    struct extent found[64];
    for (uint64_t offset = 0;;) {
        catalog_lock(catalog);
        const int count =
            extents_of_file(catalog, mapping->inode, offset, INT64_MAX, found, COUNT(found));
        catalog_unlock(catalog, 0);
        if (count <= 0)
            return count;
        int error = progress_report(mapping->pool, mapping->progress);
        for (int i = 0; i < count && !error; i++)
            error = add_extent(mapping, &found[i]);
        if (error)
            return error;
        offset = found[count - 1].offset + found[count - 1].length;
    }
}

int job_map(struct pool *pool, const json_t *request, struct progress *progress, json_t **result,
            struct problem *problem)
{
    char path[PATH_MAX];
    struct inode inode;
    pool_refresh(pool, true);
    int error = locate(pool, request, progress, path, &inode, problem);
    if (error)
        return error;
    if (!S_ISREG(inode.mode))
        return problem_usage(problem,
                             "%s is no regular file, so it is only in the catalog, which "
                             "is on every disk. Name a file.",
                             path);
    struct mapping mapping = {.pool = pool,
                              .progress = progress,
                              .inode = inode.number,
                              .list = json_array(),
                              .disks = json_array(),
                              .tolerance = INT32_MAX,
                              .unverified = health_is_unverified(pool)};
    pool_describe(pool, &(struct pool_visitor){.member = add_disk, .context = &mapping},
                  &(struct pool_state){0});
    error = add_extents(&mapping);
    map_clear(&mapping.pieces);
    const char *state = mapping.lost ? "damaged" : mapping.degraded ? "degraded" : "healthy";
    *result = json_pack(
        "{s:o, s:I, s:I, s:s, s:o, s:o, s:o}", "path", text_json(path), "size",
        (json_int_t)inode.size, "stored", (json_int_t)inode.stored, "state", state, "tolerance",
        mapping.tolerance == INT32_MAX ? json_null() : json_integer(mapping.tolerance), "disks",
        mapping.disks, "pieces", mapping.list);
    if (*result && !error)
        return EXIT_CLEAN;
    json_decref(*result);
    *result = NULL;
    return pool_explain(error ? error : -ENOMEM, "map the file", problem);
}
