#include "fs/readahead/readahead.h"

#include <stdlib.h>
#include <unistd.h>

#include "fs/base/bytes.h"
#include "fs/base/clock.h"
#include "fs/base/lock.h"
#include "fs/catalog/inodes.h"
#include "fs/readahead/internal.h"

enum {
    STREAMS = 128,
    CHUNKS = 8, /* that one stream may have requested, and not read past */
    IDLE_MS = 5000,

    /* A shorter read at the start of a file, or a shorter run elsewhere, may well be all. */
    FIRST_READ_LEAST = 16 << 10,
    RUN_LEAST = 256 << 10,
    /* The kernel sends its own read-ahead as several requests, which overtake each other. */
    SLACK = 4 << 20,

    WHOLE_FILE_MAX = 8 << 20,
    CHUNK_LEAST = 1 << 20,
    CHUNK_A_SHARD = 4 << 20, /* with this, a hard drive seeks for a quarter of its time at worst */
    WINDOW_CHUNKS = 4,
    BUDGET_MAX = 512 << 20,
    BUDGET_SHARE = 16 /* of the machine's memory */
};

/* A range of a file that has been requested. */
struct chunk {
    uint64_t start, end;
    struct batch *batch; /* or NULL */
};

struct stream {
    uint64_t inode;       /* 0 if it is free */
    uint64_t size;        /* of the file when it was last looked up */
    uint64_t start, next; /* of the run of reads so far */
    uint64_t run;         /* the bytes read in that run */
    uint64_t used_at;
    uint64_t ahead; /* where the last chunk ends */
    bool planning;  /* a thread is requesting what follows `ahead`, without the lock */
    unsigned users; /* threads that rely on it staying theirs */
    size_t count;
    struct chunk chunks[CHUNKS]; /* in order */
};

struct readahead {
    struct catalog *catalog;
    struct store *store;
    uint64_t budget;

    struct lock lock;
    pthread_cond_t planned;
    struct stream streams[STREAMS];
};

struct readahead *readahead_new(struct catalog *catalog, struct store *store)
{
    struct readahead *readahead = calloc(1, sizeof *readahead);
    if (!readahead)
        return NULL;
    const uint64_t memory = (uint64_t)sysconf(_SC_PHYS_PAGES) * (uint64_t)sysconf(_SC_PAGESIZE);
    readahead->catalog = catalog;
    readahead->store = store;
    readahead->budget = min_u64(memory / BUDGET_SHARE, BUDGET_MAX);
    readahead->lock = (struct lock)LOCK_INITIALIZER(LOCK_READAHEAD);
    pthread_cond_init(&readahead->planned, NULL);
    return readahead;
}

static void drop_chunks_before(struct stream *stream, uint64_t offset)
{
    size_t kept = 0;
    for (size_t i = 0; i < stream->count; i++) {
        if (stream->chunks[i].end > offset)
            stream->chunks[kept++] = stream->chunks[i];
        else
            batch_free(stream->chunks[i].batch);
    }
    stream->count = kept;
}

void readahead_free(struct readahead *readahead)
{
    for (size_t i = 0; readahead && i < STREAMS; i++)
        drop_chunks_before(&readahead->streams[i], UINT64_MAX);
    free(readahead);
}

/* ---- Streams ---- */

/* Small reads must follow closely, or random ones in a small file would pass for a stream. */
static uint64_t slack_of(uint64_t size)
{
    return min_u64(SLACK, 4 * size);
}

static bool continues(const struct stream *stream, uint64_t offset, uint64_t size, uint64_t now)
{
    const uint64_t slack = slack_of(size);

    const bool restarts = !offset && stream->run >= stream->next;
    return now - stream->used_at < IDLE_MS && !restarts && offset + slack >= stream->next &&
           offset <= stream->next + slack;
}

/* Finds the stream that the read belongs to, or starts one. NULL if all are in use. */
static struct stream *find_stream(struct readahead *readahead, uint64_t inode, uint64_t offset,
                                  uint64_t size)
{
    lock_assert_held(&readahead->lock);
    const uint64_t now = clock_ms();
    struct stream *spare = NULL;
    uint64_t spare_rank = UINT64_MAX;
    for (struct stream *stream = readahead->streams; stream < readahead->streams + STREAMS;
         stream++) {
        if (stream->inode == inode && continues(stream, offset, size, now))
            return stream;
        /* Random reads take each other's places before that of a stream which is under way. */
        const uint64_t rank = stream->used_at + (stream->ahead > stream->next ? IDLE_MS : 0);
        if (!stream->users && rank < spare_rank) {
            spare = stream;
            spare_rank = rank;
        }
    }
    if (spare) {
        drop_chunks_before(spare, UINT64_MAX);
        /* A read near the start has most likely overtaken the first. */
        const uint64_t start = offset <= slack_of(size) ? 0 : offset;
        *spare = (struct stream){.inode = inode, .start = start, .next = start, .ahead = start};
    }
    return spare;
}

/* How far ahead a stream may be. It grows with the run, up to the stream's share of the budget. */
static uint64_t window_of(const struct readahead *readahead, const struct stream *stream,
                          uint64_t chunk_max)
{
    lock_assert_held(&readahead->lock);
    uint64_t active = 1;
    for (const struct stream *other = readahead->streams; other < readahead->streams + STREAMS;
         other++)
        active += other != stream && other->ahead > other->next &&
                  other->used_at + IDLE_MS > stream->used_at;
    const uint64_t earned = 4 * stream->run + (stream->start ? 0 : WHOLE_FILE_MAX);
    return min_u64(min_u64(earned, readahead->budget / active), WINDOW_CHUNKS * chunk_max);
}

/* Whether the next chunk is due. If so, gives where it would end. */
static bool next_chunk(const struct readahead *readahead, const struct stream *stream,
                       uint64_t *end)
{
    const bool streaming =
        stream->run >= RUN_LEAST || (!stream->start && stream->run >= FIRST_READ_LEAST);
    if (!streaming || stream->planning || stream->count == CHUNKS ||
        (stream->size && stream->ahead >= stream->size))
        return false;
    const uint64_t chunk_max = (uint64_t)CHUNK_A_SHARD * store_shape(readahead->store)->k;
    const uint64_t window = window_of(readahead, stream, chunk_max);
    const uint64_t chunk = max_u64(min_u64(window / 2, chunk_max), CHUNK_LEAST);
    *end = stream->ahead + chunk;
    return *end <= stream->next + max_u64(window, chunk);
}

/* ---- Requesting ---- */

static uint64_t file_size(struct catalog *catalog, uint64_t number)
{
    struct inode inode;
    catalog_lock(catalog);
    return catalog_unlock(catalog, inode_get(catalog, number, &inode)) ? 0 : inode.size;
}

/* Releases the lock meanwhile. A file that the caller's `read_size` covers needs no chunk. */
static void request_chunk(struct readahead *readahead, struct stream *stream, uint64_t end,
                          uint64_t read_size)
{
    lock_assert_held(&readahead->lock);
    struct chunk chunk = {.start = stream->ahead, .end = end};
    const uint64_t inode = stream->inode;
    stream->planning = true;
    lock_release(&readahead->lock);

    const uint64_t size = file_size(readahead->catalog, inode);
    if (!chunk.start && size <= WHOLE_FILE_MAX)
        chunk.end = max_u64(chunk.end, size);
    if (size > read_size || chunk.start)
        chunk.batch =
            fetch_range(readahead->catalog, readahead->store, inode, chunk.start, &chunk.end);

    lock_acquire(&readahead->lock);
    stream->chunks[stream->count++] = chunk;
    stream->size = max_u64(size, 1);
    stream->ahead = max_u64(stream->ahead, chunk.end);
    stream->planning = false;
    pthread_cond_broadcast(&readahead->planned);
}

/* Holds the batches that cover a read, and returns how many. */
static size_t hold_batches(const struct stream *stream, uint64_t offset, uint64_t end,
                           struct batch *held[CHUNKS])
{
    size_t count = 0;
    for (const struct chunk *chunk = stream->chunks; chunk < stream->chunks + stream->count;
         chunk++) {
        if (chunk->batch && chunk->start < end && chunk->end > offset)
            held[count++] = batch_hold(chunk->batch);
    }
    return count;
}

void readahead_before_read(struct readahead *readahead, uint64_t inode, uint64_t offset,
                           uint64_t size)
{
    if (!disks_can_prefetch(store_disks(readahead->store)) || offset > INT64_MAX)
        return;
    const uint64_t end = offset + size;
    lock_acquire(&readahead->lock);
    struct stream *stream = find_stream(readahead, inode, offset, size);
    if (!stream) {
        lock_release(&readahead->lock);
        return;
    }
    stream->users++;
    stream->used_at = clock_ms();
    stream->run += size;
    stream->start = min_u64(stream->start, offset);
    stream->next = max_u64(stream->next, end);
    while (stream->planning && end > stream->ahead)
        lock_wait(&readahead->lock, &readahead->planned);
    if (!stream->planning && !stream->count && offset > slack_of(size))
        stream->ahead = max_u64(stream->ahead, offset);

    drop_chunks_before(stream, offset - min_u64(offset, stream->count == CHUNKS ? 0 : SLACK));
    for (uint64_t chunk_end; next_chunk(readahead, stream, &chunk_end);)
        request_chunk(readahead, stream, chunk_end, size);

    /* A read that got to the drives before its chunk would cut that into pieces. */
    struct batch *held[CHUNKS];
    const size_t count = hold_batches(stream, offset, end, held);
    stream->users--;
    lock_release(&readahead->lock);
    for (size_t i = 0; i < count; i++) {
        batch_wait_prompt(held[i]);
        batch_free(held[i]);
    }
}
