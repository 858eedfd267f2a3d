#include "fs/catalog/extent_writer.h"

#include <errno.h>
#include <stdlib.h>

#include "fs/catalog/sql.h"
#include "fs/os/thread.h"

enum {
    /* Enough to make waking a thread cheap. */
    NOTES_LEAST = 256,
    /* Writers go on while the scribe waits for a processor, but a lock waits only milliseconds. */
    NOTES_MOST = 1024
};

struct sheet {
    size_t count;
    struct note notes[NOTES_MOST];
};

struct scribe {
    struct scribe_options options;

    /* Under the catalog's lock. */
    struct sheet sheets[2], *filling;
    bool busy; /* a sheet was handed over, and has not been waited for */
    bool started;
    pthread_t thread;

    /* Under this leaf lock. */
    pthread_mutex_t lock;
    pthread_cond_t changed;
    _Atomic(struct sheet *) handed; /* NULL once it is entered; may be read without the lock */
    bool stopping;
};

int scribe_start(struct catalog *catalog, const struct scribe_options *options)
{
    struct scribe *scribe = catalog->scribe = calloc(1, sizeof *scribe);
    if (!scribe)
        return -ENOMEM;
    scribe->options = *options;
    scribe->filling = scribe->sheets;
    pthread_mutex_init(&scribe->lock, NULL);
    pthread_cond_init(&scribe->changed, NULL);
    return 0;
}

static void enter(struct catalog *catalog, struct sheet *sheet)
{
    const struct scribe_options *options = &catalog->scribe->options;
    if (!sheet->count)
        return;
    sql_reconnect(catalog);
    catalog->must_finish = true;
    if (!catalog->failed && options->enter(options->context, sheet->notes, sheet->count))
        sql_fail(catalog);
    catalog->must_finish = false;
    sheet->count = 0;
}

static void *scribe_main(void *argument)
{
    struct catalog *catalog = argument;
    struct scribe *scribe = catalog->scribe;
    thread_give_way();
    pthread_mutex_lock(&scribe->lock);
    while (!scribe->stopping) {
        struct sheet *sheet = scribe->handed;
        if (!sheet) {
            pthread_cond_wait(&scribe->changed, &scribe->lock);
            continue;
        }
        pthread_mutex_unlock(&scribe->lock);
        enter(catalog, sheet);
        pthread_mutex_lock(&scribe->lock);
        scribe->handed = NULL;
        pthread_cond_signal(&scribe->changed);
    }
    pthread_mutex_unlock(&scribe->lock);
    return NULL;
}

static void await_sheet(struct scribe *scribe)
{
    if (!scribe->busy)
        return;
    pthread_mutex_lock(&scribe->lock);
    while (scribe->handed)
        pthread_cond_wait(&scribe->changed, &scribe->lock);
    pthread_mutex_unlock(&scribe->lock);
    scribe->busy = false;
}

static void hand_over(struct catalog *catalog)
{
    struct scribe *scribe = catalog->scribe;
    if (scribe->options.threaded && !scribe->started)
        scribe->started = !thread_start(&scribe->thread, scribe_main, catalog);
    if (!scribe->started) {
        enter(catalog, scribe->filling);
        return;
    }
    await_sheet(scribe);
    pthread_mutex_lock(&scribe->lock);
    scribe->handed = scribe->filling;
    pthread_mutex_unlock(&scribe->lock);
    pthread_cond_signal(&scribe->changed);
    scribe->filling = &scribe->sheets[scribe->filling == scribe->sheets];
    scribe->busy = true;
}

static bool runs_on(const struct note *first, const struct note *next)
{
    const struct extent *a = &first->extent, *b = &next->extent;
    return a->inode == b->inode && a->offset + a->length == b->offset && a->segment == b->segment &&
           a->position + a->length == b->position && a->length + b->length <= EXTENT_MAX &&
           first->touch == next->touch;
}

void scribe_add(struct catalog *catalog, const struct note *note)
{
    struct sheet *sheet = catalog->scribe->filling;
    struct note *last = sheet->count ? &sheet->notes[sheet->count - 1] : NULL;
    if (last && runs_on(last, note)) {
        last->extent.length += note->extent.length;
        last->time = note->time;
        return;
    }
    sheet->notes[sheet->count++] = *note;
    if (sheet->count == NOTES_MOST || (sheet->count >= NOTES_LEAST && !catalog->scribe->handed))
        hand_over(catalog);
}

void scribe_lock(struct catalog *catalog)
{
    pthread_mutex_lock(&catalog->lock);
}

int scribe_catch_up(struct catalog *catalog)
{
    if (catalog->scribe) {
        await_sheet(catalog->scribe);
        enter(catalog, catalog->scribe->filling);
    }
    sql_reconnect(catalog);
    catalog_step(catalog);
    return catalog->failed ? -EIO : 0;
}

bool scribe_is_busy(const struct catalog *catalog)
{
    return catalog->scribe && catalog->scribe->busy;
}

void scribe_stop(struct catalog *catalog)
{
    struct scribe *scribe = catalog->scribe;
    if (!scribe)
        return;
    scribe_catch_up(catalog);
    pthread_mutex_lock(&scribe->lock);
    scribe->stopping = true;
    pthread_cond_signal(&scribe->changed);
    pthread_mutex_unlock(&scribe->lock);
    if (scribe->started)
        pthread_join(scribe->thread, NULL);
    pthread_cond_destroy(&scribe->changed);
    pthread_mutex_destroy(&scribe->lock);
    free(scribe);
    catalog->scribe = NULL;
}
