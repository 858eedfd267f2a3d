/* Giving space back: dead stripes within segments, and files that no segment needs. */
#include <errno.h>
#include <string.h>

#include "fs/catalog/history.h"
#include "fs/store/internal.h"

/* Punches each span of dead stripes out of one shard, keeping the sectors it shares. */
static void punch_dead(struct batch *batch, struct file *file, const struct segment *segment,
                       const struct liveness *live, unsigned shard)
{
    uint64_t dead_from = 0;
    struct stripe stripe = {0};
    for (uint32_t row = 0;; row += stripe.rows) {
        const bool more = segment_locate(segment, row, &stripe);
        const uint64_t at = more ? stripe_offset(segment, &stripe, shard)
                                 : segment_shard_size(segment, shard, segment->row.run_count);
        const bool dead = more && !liveness_any(live, &stripe);
        if (dead && !dead_from)
            dead_from = round_up(at, SECTOR);
        if (!dead && dead_from && at / SECTOR * SECTOR > dead_from)
            batch_punch(batch, file, dead_from, at / SECTOR * SECTOR - dead_from);
        if (!dead)
            dead_from = 0;
        if (!more)
            return;
    }
}

/*
 * Whether no copy that has forked can refer to the file, or with `tail`, to bytes that were added
 * to it at any later time. A header that is not sound may have rotted, and so rules nothing out.
 */
static int is_ours(struct store *store, struct link *link, const struct shard_name *name, bool tail,
                   bool *ours)
{
    struct file *file = shard_file(link, name, "");
    struct batch *batch = file ? batch_new(store->set, 2, SHARD_HEADER) : NULL;
    int error = -ENOMEM;
    if (batch) {
        batch_open(batch, file);
        batch_wait(batch);
        error = batch_error(batch, NULL);
    }
    if (!error) {
        const struct op *op = batch_read(batch, file, batch_memory(batch), SHARD_HEADER, 0);
        struct stamp origin;
        batch_wait(batch);
        error = batch_error(batch, NULL);
        *ours = !error;
        if (op->result == SHARD_HEADER) {
            catalog_lock(store->catalog);
            error = header_origin(batch_memory(batch), &origin)
                        ? history_owns(store->catalog, origin.epoch,
                                       tail ? INT64_MAX : origin.sequence, ours)
                        : history_owns_all(store->catalog, ours);
            catalog_unlock(store->catalog, 0);
        }
    }
    batch_free(batch);
    file_release(file);
    return error;
}

static bool owns_tail(struct store *store, const struct segment *segment, unsigned shard,
                      struct file *file)
{
    const struct shard_name name = segment_shard_name(segment, shard);
    bool ours = false;
    return !is_ours(store, file_link(file), &name, true, &ours) && ours;
}

int store_trim(struct store *store, const struct segment *segment, const struct liveness *live,
               bool cut_tail)
{
    const struct segment_row *row = &segment->row;
    const size_t stripes = row->run_count + segment_rows(segment, row->run_count) / row->strip_rows;
    struct batch *batch = batch_new(store->set, row->shards * (stripes + 2), 0);
    struct file *files[XC_MAX_SHARDS] = {NULL};
    const struct op *opens[XC_MAX_SHARDS] = {NULL};
    if (!batch)
        return -ENOMEM;
    for (unsigned i = 0; i < row->shards; i++) {
        const struct shard_name name = segment_shard_name(segment, i);
        struct link *link = disks_member_link(store->set, row->disks[i]);
        files[i] = link ? shard_file(link, &name, "") : NULL;
        if (files[i])
            opens[i] = batch_open_to_write(batch, files[i]);
        link_release(link);
    }
    batch_wait(batch);
    for (unsigned i = 0; i < row->shards; i++) {
        const uint64_t size = segment_shard_size(segment, i, row->run_count);
        if (opens[i] && opens[i]->result == 0) {
            punch_dead(batch, files[i], segment, live, i);
            if (cut_tail && opens[i]->size > size && owns_tail(store, segment, i, files[i]))
                batch_truncate(batch, files[i], size);
        }
        file_release(files[i]);
    }
    batch_finish(batch);
    return 0;
}

/* ---- Sweeping ---- */

enum verdict {
    KEEP,
    DELETE,
    DELETE_IF_OURS,
    DELETE_IF_REPLACED
};

static int consult_catalog(struct store *store, const struct shard_name *name, uint32_t member,
                           struct segment *segment, enum verdict *verdict)
{
    catalog_lock(store->catalog);
    const bool drafted = draft_find(store, name->number);
    const int error = store_segment(store, name->number, segment);
    catalog_unlock(store->catalog, 0);
    const bool known = !error && id_equal(&segment->row.id, &name->id);
    if (drafted || (error && error != -ENOENT))
        *verdict = KEEP;
    else if (!known || name->shard >= segment->row.shards)
        *verdict = DELETE_IF_OURS;
    else
        *verdict = segment->row.disks[name->shard] == member ? KEEP : DELETE_IF_REPLACED;
    return error == -ENOENT ? 0 : error;
}

static int sweep_name(struct store *store, struct link *link, const char *text)
{
    struct shard_name name;
    struct segment segment;
    struct survey survey = {0};
    bool temporary, doomed = false;
    if (!shard_name_parse(text, &name, &temporary))
        return 0;
    enum verdict verdict = DELETE;
    int error =
        temporary ? 0 : consult_catalog(store, &name, link_member(link), &segment, &verdict);
    if (!error && verdict == DELETE_IF_OURS)
        error = is_ours(store, link, &name, false, &doomed);
    if (!error && verdict == DELETE_IF_REPLACED) {
        error = store_survey(store, &segment, &survey);
        doomed = !((survey.missing | survey.suspect) & bit(name.shard));
    }
    if (error || !(doomed || verdict == DELETE))
        return error == -ENOENT ? 0 : error;
    struct file *file = file_new(link, FOLDER_SHARDS, text);
    struct batch *batch = file ? batch_new(store->set, 1, 0) : NULL;
    if (batch)
        batch_unlink(batch, file);
    file_release(file);
    return batch ? batch_finish(batch) : -ENOMEM;
}

/* A segment that only an unfinished commit has dropped must stay, so no commit may be under way. */
static int sweep_names(struct store *store, struct link *link, const char *names, size_t size)
{
    catalog_commit_lock(store->catalog);
    int error = store->graves || catalog_failed(store->catalog) ||
                        mirror_unsettled(catalog_mirror(store->catalog))
                    ? -EAGAIN
                    : 0;
    for (const char *name = names; name < names + size && !error; name += strlen(name) + 1)
        error = sweep_name(store, link, name);
    catalog_commit_unlock(store->catalog);
    return error;
}

int store_sweep(struct store *store, struct disk *disk, const struct tally *tally)
{
    enum {
        NAMES = 16384
    };
    struct link *link = disk_link(disk);
    struct file *folder = link_writable(link) ? file_new(link, FOLDER_SHARDS, ".") : NULL;
    int error = folder ? 0 : -ENODEV;
    for (ssize_t size = 1, round = 0; !error && size > 0; round++) {
        struct batch *batch = batch_new(store->set, 1, NAMES);
        if (!batch) {
            error = -ENOMEM;
            break;
        }
        char *names = (char *)batch_memory(batch);
        const struct op *op =
            round ? batch_list(batch, folder, names, NAMES) : batch_open(batch, folder);
        batch_wait(batch);
        error = batch_error(batch, NULL);
        size = round ? op->result : 1;
        if (!error && round)
            error = sweep_names(store, link, names, (size_t)size);
        batch_free(batch);
        if (!error && tally->pause)
            error = tally->pause(tally->context);
    }
    file_release(folder);
    link_release(link);
    return error;
}
