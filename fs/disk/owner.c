#include "fs/disk/owner.h"

#include <errno.h>
#include <inttypes.h>
#include <jansson.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "fs/base/hash.h"

/* The text starts with the claim at fixed places, so that a guard needs no parser. */
#define HEAD "{\"claim\": \"%016" PRIx64 "\", \"generation\": \"%016" PRIx64 "\", "
#define TAIL "\"checksum\": \"%016" PRIx64 "\"}\n"

enum {
    AT_TOKEN = 11,
    AT_GENERATION = 45,
    TAIL_SIZE = 32,
    BODY_SIZE = OWNER_SIZE - TAIL_SIZE
};

size_t owner_format(const struct owner *owner, char text[OWNER_SIZE + 1])
{
    const struct host *host = &owner->host;
    const size_t used = (size_t)snprintf(
        text, BODY_SIZE,
        HEAD "\"open\": %s, \"host\": \"%s\", \"machine\": \"%" PRIx64 "\", \"boot\": \"%" PRIx64
             "\", \"namespace\": \"%" PRIx64 "\", \"process\": %" PRIu64 ", \"started\": \"%" PRIx64
             "\", \"local\": %s, \"device\": \"%" PRIx64 "\", \"inode\": \"%" PRIx64 "\",",
        owner->claim.token, owner->claim.generation, owner->open ? "true" : "false", host->name,
        host->machine, host->boot, host->pid_namespace, host->process, host->started,
        owner->local ? "true" : "false", owner->device, owner->inode);
    memset(text + used, ' ', BODY_SIZE - used);
    snprintf(text + BODY_SIZE, TAIL_SIZE + 1, TAIL, hash64(text, BODY_SIZE, 0));
    return OWNER_SIZE;
}

static bool parse_claim(const uint8_t *text, size_t size, struct claim *claim)
{
    char tail[TAIL_SIZE + 1], head[AT_GENERATION + 17] = "";
    if (size < OWNER_SIZE)
        return false;
    snprintf(tail, sizeof tail, TAIL, hash64(text, BODY_SIZE, 0));
    memcpy(head, text, sizeof head - 1);
    *claim = (struct claim){strtoull(head + AT_TOKEN, NULL, 16),
                            strtoull(head + AT_GENERATION, NULL, 16)};
    return memcmp(tail, text + BODY_SIZE, TAIL_SIZE) == 0 && claim->generation < INT64_MAX;
}

static const char *get_text(const json_t *root, const char *key)
{
    const char *text = json_string_value(json_object_get(root, key));
    return text ? text : "";
}

static uint64_t get_hex(const json_t *root, const char *key)
{
    return strtoull(get_text(root, key), NULL, 16);
}

bool owner_parse(const uint8_t *text, size_t size, struct owner *owner)
{
    struct claim claim;
    json_t *root = parse_claim(text, size, &claim)
                       ? json_loadb((const char *)text, OWNER_SIZE, 0, NULL)
                       : NULL;
    *owner = (struct owner){0};
    if (!root)
        return false;
    *owner = (struct owner){
        .claim = claim,
        .open = json_is_true(json_object_get(root, "open")),
        .host = {.machine = get_hex(root, "machine"),
                 .boot = get_hex(root, "boot"),
                 .pid_namespace = get_hex(root, "namespace"),
                 .process = (uint64_t)json_integer_value(json_object_get(root, "process")),
                 .started = get_hex(root, "started")},
        .local = json_is_true(json_object_get(root, "local")),
        .device = get_hex(root, "device"),
        .inode = get_hex(root, "inode"),
    };
    const char *name = get_text(root, "host");
    const size_t plain =
        strspn(name, "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-._");
    snprintf(owner->host.name, sizeof owner->host.name, "%.*s", (int)plain, name);
    json_decref(root);
    return true;
}

bool owner_overtakes(const struct owner *owner, const struct claim *ours)
{
    return ours->token && owner->claim.token && owner->claim.token != ours->token &&
           owner->claim.generation >= ours->generation;
}

bool owner_may_be_running(const struct owner *owner, const struct host *self,
                          const struct probe_result *probe)
{
    const struct host *host = &owner->host;
    const bool same_boot = self->boot && host->boot == self->boot;
    const bool same_directory =
        same_boot && owner->device == probe->root.device && owner->inode == probe->root.inode;
    /* Only one kernel mounts a local drive, so it was moved or restarted, or this is a copy. */
    if (!owner->open || (owner->local && probe->local && !same_directory))
        return false;
    if (!same_boot)
        return host->machine != self->machine || strcmp(host->name, self->name) != 0;
    /* A server drops the flock while its disk is away, so check the process itself. */
    if (host->pid_namespace == self->pid_namespace)
        return host->process != self->process && host_is_alive(host);
    return !same_directory;
}

static bool accept_owner(const struct peek *peek)
{
    struct owner owner = {0};
    return !parse_claim(peek->bytes, peek->got, &owner.claim) ||
           !owner_overtakes(&owner, peek->context);
}

static bool accept_own(const struct peek *peek)
{
    struct claim claim;
    return parse_claim(peek->bytes, peek->got, &claim) &&
           claim.token == ((const struct claim *)peek->context)->token;
}

static struct peek *prepare_peek(struct owner_guard *guard)
{
    guard->peek = (struct peek){.name = OWNER_FILE,
                                .size = OWNER_SIZE,
                                .bytes = guard->bytes,
                                .accept = accept_owner,
                                .context = &guard->claim};
    return &guard->peek;
}

void owner_guard(struct batch *batch, struct file *file, const struct claim *claim,
                 struct owner_guard *guard)
{
    guard->claim = *claim;
    batch_guard(batch, file, prepare_peek(guard));
}

int owners_read(struct disk *const *disks, size_t count, struct owner *owners)
{
    if (!count)
        return 0;
    struct batch *batch = batch_new(disk_set(disks[0]), count, count * sizeof(struct owner_guard));
    if (!batch)
        return -ENOMEM;
    struct owner_guard *reads = (struct owner_guard *)batch_memory(batch);
    for (size_t i = 0; i < count; i++)
        batch_peek(batch, disks[i], prepare_peek(&reads[i]));
    batch_wait(batch);
    int shortage = 0;
    for (size_t i = 0; i < count; i++) {
        const int error = (int)batch_op(batch, i)->result;
        owner_parse(reads[i].bytes, error ? 0 : reads[i].peek.got, &owners[i]);
        if (error_is_shortage(error))
            shortage = error;
    }
    batch_free(batch);
    return shortage;
}

struct rewrite {
    struct file *file;
    struct peek stat_peek;
    const struct op *stat_op;
    struct owner_guard guard;
    char text[OWNER_SIZE + 1];
};

/*
 * Overwrites the record in place, which needs no free space, and one sector does not tear. But a
 * file that `cp -al` has linked is another pool's too, so that one is replaced.
 */
static void add_rewrite(struct batch *batch, struct rewrite *rewrite, const struct owner *owner)
{
    const bool in_place = rewrite->stat_op->result ? rewrite->stat_op->result != -ENOENT
                                                   : rewrite->stat_peek.stat.links <= 1;
    if (!owner->open) {
        rewrite->guard.claim = owner->claim;
        prepare_peek(&rewrite->guard)->accept = accept_own;
        batch_guard(batch, rewrite->file, &rewrite->guard.peek);
    }
    (in_place || !owner->open ? batch_open_to_write : batch_create)(batch, rewrite->file);
    batch_write(batch, rewrite->file, rewrite->text, owner_format(owner, rewrite->text), 0);
    batch_sync(batch, rewrite->file);
}

void owners_write(struct disk *const *disks, size_t count, const struct owner *owners)
{
    struct batch *batch =
        count ? batch_new(disk_set(disks[0]), 5 * count, count * sizeof(struct rewrite)) : NULL;
    if (!batch)
        return;
    struct rewrite *rewrites = (struct rewrite *)batch_memory(batch);
    for (size_t i = 0; i < count; i++) {
        struct rewrite *rewrite = &rewrites[i];
        struct disk_handle *handle = disk_get_handle(disks[i]);
        rewrite->file = handle_writable(handle) ? file_new(handle, FOLDER_ROOT, OWNER_FILE) : NULL;
        rewrite->stat_peek = (struct peek){.name = OWNER_FILE};
        if (rewrite->file)
            rewrite->stat_op = batch_peek_stat(batch, rewrite->file, &rewrite->stat_peek);
        handle_release(handle);
    }
    batch_wait(batch);
    for (size_t i = 0; i < count; i++) {
        if (rewrites[i].file)
            add_rewrite(batch, &rewrites[i], &owners[i]);
        file_release(rewrites[i].file);
    }
    batch_finish(batch);
}
