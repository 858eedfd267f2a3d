/*
 * Waking a thread costs more than most requests do. So one thread, the leader, reads requests and
 * serves them itself, and polls briefly before it sleeps. A second, the standby, takes over only
 * when the leader is about to serve a slow request, or has been busy with one for too long. Any
 * other threads are idle, or are former leaders that are finishing a request.
 *
 * Writes of one file's cached pages are served in the order in which they came. If a later write
 * could overtake one that is then refused, or lost in a crash, the file would have a hole in place
 * of the earlier bytes.
 */
#include "fs/kernel/loop.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/fuse.h>
#include <poll.h>
#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "fs/base/bytes.h"
#include "fs/base/clock.h"
#include "fs/base/lock.h"
#include "fs/kernel/compat.h"
#include "fs/kernel/reply_batch.h"
#include "fs/os/bulk.h"
#include "fs/os/thread.h"

enum {
    THREADS_MAX = 24,
    SPIN_NS = 200000,
    SLOW_YIELD_NS = 1000000,
    FAST_YIELDS = 100,
    BACKOFF_MAX_NS = 1000000000,
    BUSY_LEADER_MS = 1,
    WRITE_QUEUES = 64,
    /*
     * Bounds on the kernel's backlog, so that loop_await_writes ends on a busy mount too: more
     * bytes of cached writes than it may have queued, and more requests than may be ahead of one.
     */
    BACKLOG_BYTES = 512 << 20,
    BACKLOG_REQUESTS = 1024,
    LONG_REQUEST = 128 << 10,
    /* Puts the data of a WRITE on a page boundary, so that the kernel copies whole pages. */
    BUFFER_PADDING = 4096 - sizeof(struct fuse_in_header) - sizeof(struct fuse_write_in)
};

/* Orders the cached writes of all inodes whose numbers hash to it, as a ticket lock does. */
struct write_queue {
    uint64_t received, served;
};

struct loop {
    struct fuse_session *session;
    int ended, stop;
    bool spin;
    /* Only the leader uses these. */
    uint64_t backoff, backoff_until; /* in ns; the leader does not poll until then */
    uint64_t fast_yields;            /* yields since the last slow one */
    atomic_bool stopping;

    struct lock lock; /* guards the rest */
    pthread_cond_t standby_wake, idle_wake, write_served;
    pthread_t threads[THREADS_MAX];
    size_t count, idle;
    uint64_t term; /* grows with each change of leader */
    bool vacant;   /* there is no leader, or it has resigned */
    bool has_standby;
    bool serving, asleep; /* what the leader is doing */
    uint64_t served;      /* requests that were begun */
    struct write_queue writes[WRITE_QUEUES];
    unsigned writing;       /* cached writes that are received and not served */
    uint64_t written_bytes; /* of all cached writes that were received */
    uint64_t last_write;    /* `served` when the last of them ended */
};

static struct loop *running;

static void *thread_main(void *argument);

/* Wakes an idle thread, or starts a new one, to become the standby. */
static void recruit_standby(struct loop *loop)
{
    lock_assert_held(&loop->lock);
    if (loop->idle)
        pthread_cond_signal(&loop->idle_wake);
    else if (loop->count < THREADS_MAX && !loop->stopping &&
             pthread_create(&loop->threads[loop->count], NULL, thread_main, loop) == 0)
        loop->count++;
}

/*
 * Waits as an idle thread, then as the standby, until this thread leads or the loop stops. Returns
 * its term.
 */
static uint64_t become_leader(struct loop *loop)
{
    lock_acquire(&loop->lock);
    while (!loop->vacant && loop->has_standby && !loop->stopping) {
        loop->idle++;
        lock_wait(&loop->lock, &loop->idle_wake);
        loop->idle--;
    }
    const bool standby = !loop->vacant;
    loop->has_standby |= standby;
    while (!loop->vacant && !loop->stopping) {
        const uint64_t served = loop->served;
        if (loop->asleep) {
            lock_wait(&loop->lock, &loop->standby_wake);
            continue;
        }
        lock_wait_until(&loop->lock, &loop->standby_wake, clock_ms() + BUSY_LEADER_MS + 1);
        /* Take over if the leader is still serving the same request. */
        loop->vacant |= loop->serving && loop->served == served;
    }
    loop->has_standby &= !standby;
    loop->vacant = loop->serving = false;
    if (!loop->has_standby)
        recruit_standby(loop);
    const uint64_t term = ++loop->term;
    lock_release(&loop->lock);
    return term;
}

static void set_asleep(struct loop *loop, bool asleep)
{
    lock_acquire(&loop->lock);
    loop->asleep = asleep;
    lock_release(&loop->lock);
    if (!asleep)
        pthread_cond_signal(&loop->standby_wake);
}

/*
 * Yields between two polls. On a busy processor a yield costs a whole time slice, whereas a
 * sleeping thread would be run as soon as a request came. So polling backs off after slow yields,
 * for twice as long each time that another follows soon.
 */
static void yield(struct loop *loop)
{
    const uint64_t before = clock_ns();
    sched_yield();
    const uint64_t after = clock_ns();
    if (after - before <= SLOW_YIELD_NS) {
        loop->fast_yields++;
        return;
    }
    loop->backoff = loop->fast_yields < FAST_YIELDS
                        ? min_u64(2 * loop->backoff + SLOW_YIELD_NS, BACKOFF_MAX_NS)
                        : 0;
    loop->backoff_until = after + loop->backoff;
    loop->fast_yields = 0;
}

/* Waits for the next request. Returns false when there will be no more. */
static bool receive(struct loop *loop, struct fuse_buf *buffer)
{
    const uint64_t start = clock_ns();
    const uint64_t spin_until = loop->spin && start >= loop->backoff_until ? start + SPIN_NS : 0;
    struct pollfd polls[] = {{.fd = fuse_session_fd(loop->session), .events = POLLIN},
                             {.fd = loop->stop, .events = POLLIN}};
    while (!loop->stopping) {
        const int error = compat_receive(loop->session, buffer);
        if (!error)
            return true;
        reply_batch_send();
        if (error != -EAGAIN && error != -EINTR && error != -ENOMEM) {
            fuse_session_exit(loop->session);
            eventfd_write(loop->ended, 1);
            break;
        }
        if (clock_ns() < spin_until) {
            yield(loop);
        } else {
            set_asleep(loop, true);
            poll(polls, 2, -1);
            set_asleep(loop, false);
        }
    }
    return false;
}

static bool is_long(const struct fuse_buf *buffer)
{
    const struct fuse_in_header *header = buffer->mem;
    const struct fuse_read_in *read = (const struct fuse_read_in *)(header + 1);
    return header->opcode == FUSE_FSYNC || header->opcode == FUSE_FSYNCDIR ||
           (header->opcode == FUSE_READ && read->size >= LONG_REQUEST);
}

/* The size of a write of cached pages, or 0 for any other request. */
static size_t cached_bytes(const struct fuse_buf *buffer)
{
    const struct fuse_in_header *header = buffer->mem;
    const struct fuse_write_in *write = (const struct fuse_write_in *)(header + 1);
    return header->opcode == FUSE_WRITE && write->write_flags & FUSE_WRITE_CACHE ? write->size : 0;
}

/*
 * Marks the leader as busy, so that the standby may take over from here on. For a cached write,
 * waits for the earlier writes in its queue, and returns that queue; else returns NULL.
 */
static struct write_queue *begin_serving(struct loop *loop, const struct fuse_buf *buffer)
{
    const struct fuse_in_header *header = buffer->mem;
    const size_t cached = cached_bytes(buffer);
    struct write_queue *queue = cached ? &loop->writes[header->nodeid % WRITE_QUEUES] : NULL;
    const bool is_slow = is_long(buffer);
    if (!cached || cached >= REPLY_BATCH_SMALL)
        reply_batch_send();
    lock_acquire(&loop->lock);
    loop->served++;
    loop->serving = true;
    loop->vacant = is_slow;
    loop->writing += queue != NULL;
    loop->written_bytes += cached;
    for (const uint64_t ticket = queue ? queue->received++ : 0; queue && queue->served != ticket;)
        lock_wait(&loop->lock, &loop->write_served);
    lock_release(&loop->lock);
    if (is_slow)
        pthread_cond_signal(&loop->standby_wake);
    return queue;
}

/*
 * Call after each request. If another thread has taken over meanwhile, waits to lead again. Returns
 * this thread's term.
 */
static uint64_t keep_leading(struct loop *loop, uint64_t term, struct write_queue *queue)
{
    lock_acquire(&loop->lock);
    if (queue) {
        loop->writing--;
        loop->last_write = loop->served;
        if (++queue->served != queue->received)
            pthread_cond_broadcast(&loop->write_served);
    }
    const bool leading = loop->term == term && !loop->vacant;
    loop->serving &= !leading;
    lock_release(&loop->lock);
    if (leading)
        return term;
    reply_batch_send();
    return become_leader(loop);
}

/* What a thread is serving under. */
struct turn {
    struct loop *loop;
    uint64_t term;
};

/* The request in hand has to wait for a disk, so the standby need not wait to see that. */
static void resign(void *context)
{
    const struct turn *turn = context;
    struct loop *loop = turn->loop;
    lock_acquire(&loop->lock);
    const bool leading = loop->term == turn->term && !loop->vacant;
    loop->vacant |= leading;
    lock_release(&loop->lock);
    if (leading)
        pthread_cond_signal(&loop->standby_wake);
}

static void *thread_main(void *argument)
{
    struct loop *loop = argument;
    uint8_t *memory;
    while (!(memory = bulk_alloc(BUFFER_PADDING + REQUEST_BUFFER))) {
        if (loop->stopping)
            return NULL;
        clock_sleep(10);
    }
    struct fuse_buf buffer = {.mem = memory + BUFFER_PADDING};
    struct turn turn = {loop, become_leader(loop)};
    while (receive(loop, &buffer)) {
        const struct fuse_in_header *header = buffer.mem;
        thread_on_wait(header->opcode == FUSE_READ ? resign : NULL, &turn);
        struct write_queue *queue = begin_serving(loop, &buffer);
        fuse_session_process_buf(loop->session, &buffer);
        turn.term = keep_leading(loop, turn.term, queue);
    }
    thread_on_wait(NULL, NULL);
    reply_batch_send();
    bulk_free(memory);
    return NULL;
}

int loop_start(struct fuse_session *session, int ended, struct loop **out)
{
    const int error = compat_negotiate(session);
    if (error)
        return error;
    struct loop *loop = malloc(sizeof *loop);
    if (!loop)
        return -ENOMEM;
    cpu_set_t processors;
    *loop = (struct loop){
        .session = session,
        .ended = ended,
        .stop = eventfd(0, EFD_CLOEXEC),
        .spin = !sched_getaffinity(0, sizeof processors, &processors) && CPU_COUNT(&processors) > 1,
        .lock = LOCK_INITIALIZER(LOCK_LOOP),
        .standby_wake = PTHREAD_COND_INITIALIZER,
        .idle_wake = PTHREAD_COND_INITIALIZER,
        .write_served = PTHREAD_COND_INITIALIZER,
        .vacant = true,
    };
    running = loop;
    const bool ready = loop->stop >= 0 && !fcntl(fuse_session_fd(session), F_SETFL, O_NONBLOCK);
    lock_acquire(&loop->lock);
    if (ready)
        recruit_standby(loop);
    const bool started = loop->count;
    lock_release(&loop->lock);
    if (!started)
        loop_stop(loop);
    *out = started ? loop : NULL;
    return started ? 0 : -EAGAIN;
}

/*
 * Whether all cached writes that were queued before request number `since` have been served. The
 * lock keeps a sleeping leader from reading a request while the device is checked.
 */
static bool has_no_writes(const struct loop *loop, uint64_t since)
{
    lock_assert_held(&loop->lock);
    struct pollfd device = {.fd = fuse_session_fd(loop->session), .events = POLLIN};
    if (loop->writing)
        return false;
    return loop->served - max_u64(since, loop->last_write) > BACKLOG_REQUESTS ||
           (poll(&device, 1, 0) ? device.revents & POLLERR : loop->asleep);
}

void loop_await_writes(void)
{
    struct loop *loop = running;
    if (!loop || !compat_hides_writeback())
        return;
    lock_acquire(&loop->lock);
    const uint64_t since = loop->served, enough = loop->written_bytes + BACKLOG_BYTES;
    while (!loop->stopping && loop->written_bytes < enough && !has_no_writes(loop, since)) {
        lock_release(&loop->lock);
        clock_sleep(1);
        lock_acquire(&loop->lock);
    }
    lock_release(&loop->lock);
}

void loop_stop(struct loop *loop)
{
    lock_acquire(&loop->lock);
    loop->stopping = true;
    pthread_cond_broadcast(&loop->standby_wake);
    pthread_cond_broadcast(&loop->idle_wake);
    lock_release(&loop->lock);
    eventfd_write(loop->stop, 1);
    for (size_t i = 0; i < loop->count; i++)
        pthread_join(loop->threads[i], NULL);
    running = NULL;
    close(loop->stop);
    free(loop);
}
