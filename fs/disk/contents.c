/* Judging a directory by the names in it: a disk, the remains of one, or someone's files. */
#include <errno.h>
#include <fcntl.h>
#include <string.h>

#include "fs/base/bytes.h"
#include "fs/disk/internal.h"
#include "fs/disk/space.h"

/* How every shard starts. See docs/format.md. */
#define SHARD_MAGIC "xorfsSHD"

enum {
    SHARD_AT_POOL = 16,
    SAMPLE = 8,
};

static int visit_names(const struct io *io, int dir, bool (*visit)(void *context, const char *name),
                       void *context)
{
    const int fd = io->open(io, dir, ".", O_RDONLY | O_DIRECTORY);
    if (fd < 0)
        return fd;
    char names[8192];
    ssize_t size = 0;
    for (bool more = true; more && (size = io->list(io, fd, names, sizeof names)) > 0;) {
        for (const char *name = names; more && name < names + size; name += strlen(name) + 1)
            more = visit(context, name);
    }
    io->close(io, fd);
    return size < 0 ? (int)size : 0;
}

static bool is_numbered(const char *name, const char *prefix)
{
    if (strncmp(name, prefix, strlen(prefix)) != 0)
        return false;
    const char *number = name + strlen(prefix);
    return *number && !number[strspn(number, "0123456789abcdefABCDEF.")];
}

/* The names that FUSE, NFS and SMB give a file that was deleted while it was open. */
static bool is_deleted(const char *name)
{
    return is_numbered(name, ".fuse_hidden") || is_numbered(name, ".nfs") ||
           is_numbered(name, ".ntfs-3g-") || is_numbered(name, ".__smb");
}

static bool is_leftover(const char *name)
{
    static const char *const names[] = {"label.json.new", "owner.json",     "catalog.log",
                                        "catalog.map",    "catalog.db.new", "catalog.log.new",
                                        "catalog.map.new"};
    for (size_t i = 0; i < COUNT(names); i++) {
        if (strcmp(name, names[i]) == 0)
            return true;
    }
    return is_numbered(name, BALLAST_PREFIX);
}

static bool note_name(void *context, const char *name)
{
    struct contents *contents = context;
    if (!contents->marked && label_marker_parse(name, &contents->marker))
        contents->marked = true;
    else if (strcmp(name, SHARDS_FOLDER) == 0)
        contents->has_shards = true;
    else if (is_leftover(name))
        contents->has_leftovers = true;
    else if (strcmp(name, "lost+found") != 0 && !is_deleted(name))
        contents->has_others = true;
    return true;
}

int contents_list(const struct io *io, int root, struct contents *contents)
{
    *contents = (struct contents){0};
    return visit_names(io, root, note_name, contents);
}

struct shards_seen {
    const struct io *io;
    int folder;
    uint64_t left; /* how many more to look at */
    enum remains remains;
    struct id pool;
};

/* Whether the name has the form NUMBER-ID.SHARD. */
static bool is_named_as_shard(const char *name)
{
    const char *dash = name + strspn(name, "0123456789");
    struct id id;
    return dash > name && *dash == '-' && id_parse(dash + 1, &id) && dash[1 + ID_DIGITS] == '.';
}

static enum remains judge_shard(const struct shards_seen *seen, const char *name, struct id *pool)
{
    uint8_t start[SHARD_AT_POOL + ID_SIZE];
    if (is_deleted(name) || strcmp(name, TRIAL_FILE) == 0)
        return REMAINS_NONE;
    if (!is_named_as_shard(name))
        return REMAINS_FOREIGN;
    const int fd = seen->io->open(seen->io, seen->folder, name, O_RDONLY);
    if (fd < 0)
        return fd == -ENOENT ? REMAINS_NONE : REMAINS_FOREIGN;
    const ssize_t got = seen->io->read(seen->io, fd, start, sizeof start, 0);
    seen->io->close(seen->io, fd);
    if (got != sizeof start || memcmp(start, SHARD_MAGIC, strlen(SHARD_MAGIC)) != 0)
        return got ? REMAINS_FOREIGN : REMAINS_NONE;
    memcpy(pool->bytes, start + SHARD_AT_POOL, ID_SIZE);
    return REMAINS_SHARDS;
}

static bool note_shard(void *context, const char *name)
{
    struct shards_seen *seen = context;
    struct id pool = {0};
    const enum remains remains = judge_shard(seen, name, &pool);
    if (remains == REMAINS_NONE)
        return true;
    const bool mixed = seen->remains == REMAINS_SHARDS && !id_equal(&pool, &seen->pool);
    seen->remains = mixed ? REMAINS_FOREIGN : remains;
    seen->pool = pool;
    return seen->remains == REMAINS_SHARDS && --seen->left;
}

enum remains contents_judge(const struct io *io, int root, const struct contents *contents,
                            bool thorough, struct id *pool)
{
    /* Without the shard folder beside it, a file such as owner.json may be anyone's. */
    if (contents->has_others || !contents->has_shards)
        return contents->has_others || contents->has_leftovers ? REMAINS_FOREIGN : REMAINS_NONE;
    struct shards_seen seen = {.io = io,
                               .folder = io->open(io, root, SHARDS_FOLDER, O_RDONLY | O_DIRECTORY),
                               .left = thorough ? UINT64_MAX : SAMPLE};
    if (seen.folder < 0)
        return REMAINS_FOREIGN;
    const int error = visit_names(io, seen.folder, note_shard, &seen);
    io->close(io, seen.folder);
    *pool = seen.pool;
    return error ? REMAINS_FOREIGN : seen.remains;
}
