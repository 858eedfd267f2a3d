#include "tests/sim/drive.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

#include "fs/base/bytes.h"
#include "tests/sim/hooks.h"

/* ---- The bytes of sectors ---- */

enum {
    SLAB_SECTORS = 256,
    MOST_SLABS = 4096
};

static const uint8_t zeros[SECTOR];
static uint8_t *slabs[MOST_SLABS];
static size_t sectors_made;

static uint8_t *sector_new(const uint8_t *like)
{
    uint8_t **slab = &slabs[sectors_made / SLAB_SECTORS];
    /* Shared, so that a fork costs nothing: a child adds only sectors that are free here. */
    if (!*slab)
        *slab = mmap(NULL, SLAB_SECTORS * SECTOR, PROT_READ | PROT_WRITE,
                     MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    if (*slab == MAP_FAILED)
        abort();
    return memcpy(*slab + sectors_made++ % SLAB_SECTORS * SECTOR, like ? like : zeros, SECTOR);
}

size_t sectors_mark(void)
{
    return sectors_made;
}

void sectors_release(size_t mark)
{
    sectors_made = mark;
}

/* ---- Directories ---- */

static struct name *names_find(const struct names *names, const char *text)
{
    for (size_t i = 0; i < names->count; i++) {
        if (strcmp(names->items[i].text, text) == 0)
            return &names->items[i];
    }
    return NULL;
}

static void names_add(struct names *names, const struct name *name)
{
    names->items = own_resize(names->items, (names->count + 1) * sizeof *name);
    names->items[names->count++] = *name;
}

static void names_apply(struct names *names, const struct name *change)
{
    struct name *old = change->from[0] ? names_find(names, change->from) : NULL;
    if (old && old->node == change->node)
        *old = names->items[--names->count];
    old = names_find(names, change->text);
    if (old)
        *old = names->items[--names->count];
    if (change->node)
        names_add(names, change);
}

static struct names names_copy(const struct names *names)
{
    return (struct names){own_copy(names->items, names->count * sizeof *names->items),
                          names->count};
}

uint32_t drive_find(const struct drive *drive, uint32_t directory, const char *name)
{
    const struct name *found = names_find(&drive->nodes[directory].seen, name);
    return found ? found->node : 0;
}

static uint64_t node_used(const struct node *node)
{
    uint64_t used = 0;
    for (size_t i = 0; i < node->sector_count; i++)
        used += node->sectors[i].seen ? SECTOR : 0;
    return used;
}

static void unlink_node(struct drive *drive, uint32_t number)
{
    struct node *node = &drive->nodes[number];
    while (node->seen.count)
        unlink_node(drive, node->seen.items[--node->seen.count].node);
    node->linked = false;
    drive->used -= node_used(node);
}

static void change_name(struct drive *drive, uint32_t directory, const char *from, const char *text,
                        uint32_t number)
{
    struct name change = {.node = number};
    snprintf(change.from, sizeof change.from, "%s", from);
    snprintf(change.text, sizeof change.text, "%s", text);
    const uint32_t old = drive_find(drive, directory, text);
    if (old)
        unlink_node(drive, old);
    memcpy(drive->nodes[number].name, change.text, sizeof change.text);
    names_apply(&drive->nodes[directory].seen, &change);
    names_add(&drive->nodes[directory].changes, &change);
    drive->nodes[directory].changed = ++drive->ticks;
}

uint32_t drive_make(struct drive *drive, uint32_t directory, const char *name, bool is_directory)
{
    const uint32_t number = drive->node_count++;
    drive->nodes = own_resize(drive->nodes, drive->node_count * sizeof *drive->nodes);
    drive->nodes[number] = (struct node){
        .directory = is_directory, .linked = true, .inode = DRIVE_ROOT + (uint64_t)++drive->ticks};
    change_name(drive, directory, "", name, number);
    return number;
}

void drive_remove(struct drive *drive, uint32_t directory, const char *name)
{
    change_name(drive, directory, "", name, 0);
}

void drive_rename(struct drive *drive, uint32_t directory, const char *from, const char *to)
{
    change_name(drive, directory, from, to, drive_find(drive, directory, from));
}

/* ---- Files ---- */

static const uint8_t *bytes_at(const struct node *node, uint64_t index)
{
    return index < node->sector_count ? node->sectors[index].seen : NULL;
}

size_t drive_read(const struct drive *drive, uint32_t file, void *out, size_t size, uint64_t offset)
{
    const struct node *node = &drive->nodes[file];
    size = min_u64(size, node->size - min_u64(node->size, offset));
    for (size_t done = 0, step; done < size; done += step) {
        const uint8_t *bytes = bytes_at(node, (offset + done) / SECTOR);
        const size_t within = (offset + done) % SECTOR;
        step = min_u64(size - done, SECTOR - within);
        memcpy((uint8_t *)out + done, (bytes ? bytes : zeros) + within, step);
    }
    return size;
}

static void set_sector(struct drive *drive, struct node *node, size_t index, const uint8_t *bytes)
{
    if (index >= node->sector_count) {
        const size_t count = round_up(index + 1, 8);
        node->sectors = own_resize(node->sectors, count * sizeof *node->sectors);
        while (node->sector_count < count)
            node->sectors[node->sector_count++] = (struct sector){0};
    }
    struct sector *sector = &node->sectors[index];
    if (node->linked)
        drive->used = drive->used + (bytes ? SECTOR : 0) - (sector->seen ? SECTOR : 0);
    sector->between = sector->dirty ? sector->seen : sector->durable;
    sector->seen = bytes;
    sector->dirty = true;
    node->changed = ++drive->ticks;
    sector->may_tear |= bytes != NULL;
}

int drive_write(struct drive *drive, uint32_t file, const void *data, size_t size, uint64_t offset)
{
    struct node *node = &drive->nodes[file];
    for (size_t done = 0, step; done < size; done += step) {
        const size_t index = (offset + done) / SECTOR, within = (offset + done) % SECTOR;
        const uint8_t *from = (const uint8_t *)data + done, *old = bytes_at(node, index);
        step = min_u64(size - done, SECTOR - within);
        if (!old && drive->used + SECTOR > drive->capacity)
            return -ENOSPC;
        if (step == SECTOR) {
            set_sector(drive, node, index, memcmp(from, zeros, SECTOR) ? sector_new(from) : zeros);
        } else {
            uint8_t *bytes = sector_new(old);
            memcpy(bytes + within, from, step);
            set_sector(drive, node, index, bytes);
        }
        node->size = max_u64(node->size, offset + done + step);
    }
    return 0;
}

void drive_punch(struct drive *drive, uint32_t file, uint64_t offset, uint64_t size)
{
    struct node *node = &drive->nodes[file];
    const uint64_t end = min_u64(offset + size, node->sector_count * SECTOR);
    for (uint64_t step; offset < end; offset += step) {
        const uint8_t *old = bytes_at(node, offset / SECTOR);
        step = min_u64(end - offset, SECTOR - offset % SECTOR);
        uint8_t *rest = old && step < SECTOR ? sector_new(old) : NULL;
        if (rest)
            memset(rest + offset % SECTOR, 0, step);
        if (old)
            set_sector(drive, node, offset / SECTOR, rest);
    }
}

void drive_truncate(struct drive *drive, uint32_t file, uint64_t size)
{
    drive_punch(drive, file, size, UINT32_MAX);
    drive->nodes[file].size = size;
    drive->nodes[file].changed = ++drive->ticks;
}

void drive_spoil(struct drive *drive, uint32_t file, const uint8_t *data, size_t size,
                 uint64_t offset)
{
    struct node *node = &drive->nodes[file];
    for (size_t done = 0, step; done < size; done += step) {
        const size_t index = (offset + done) / SECTOR, within = (offset + done) % SECTOR;
        step = min_u64(size - done, SECTOR - within);
        if (!bytes_at(node, index))
            continue;
        struct sector *sector = &node->sectors[index];
        uint8_t *bytes = sector_new(sector->seen);
        memcpy(bytes + within, data + done, step);
        sector->seen = sector->durable = sector->between = bytes;
        node->spoilt = true;
    }
}

void drive_rot(struct drive *drive, uint32_t file, uint64_t offset)
{
    const uint8_t *bytes = bytes_at(&drive->nodes[file], offset / SECTOR);
    if (bytes)
        drive_spoil(drive, file, &(uint8_t){bytes[offset % SECTOR] ^ 0x55}, 1, offset);
}

/* ---- Durability ---- */

static void end_sync(struct node *node, bool worked)
{
    for (size_t i = 0; i < node->sector_count; i++) {
        struct sector *sector = &node->sectors[i];
        if (sector->dirty && worked)
            sector->durable = sector->seen;
        sector->dirty = sector->may_tear = false;
    }
    for (size_t i = 0; i < node->changes.count && worked; i++)
        names_apply(&node->durable, &node->changes.items[i]);
    node->changes.count = 0;
    if (worked)
        node->durable_size = node->size;
}

void drive_sync(struct drive *drive, uint32_t number)
{
    end_sync(&drive->nodes[number], true);
}

void drive_fail_sync(struct drive *drive, uint32_t number)
{
    end_sync(&drive->nodes[number], false);
}

void drive_evict(struct drive *drive, uint32_t file)
{
    struct node *node = &drive->nodes[file];
    drive->used -= node->linked ? node_used(node) : 0;
    for (size_t i = 0; i < node->sector_count; i++) {
        if (!node->sectors[i].dirty)
            node->sectors[i].seen = node->sectors[i].durable;
    }
    drive->used += node->linked ? node_used(node) : 0;
}

static bool survives(enum fate fate, struct rng *rng)
{
    return fate == FATE_KEPT || (fate != FATE_DROPPED && !rng_one_in(rng, 3));
}

static void cut_file(struct node *node, enum fate fate, struct rng *rng)
{
    if (node->size != node->durable_size && survives(fate, rng))
        node->durable_size = node->size;
    node->size = node->durable_size;
    for (size_t i = 0; i < node->sector_count; i++) {
        struct sector *sector = &node->sectors[i];
        const uint8_t *bytes = sector->durable;
        if (sector->may_tear && fate == FATE_TORN && rng_one_in(rng, 3)) {
            uint8_t *garbage = sector_new(sector->seen);
            noise_fill(garbage + rng_roll(rng, 8) * 512, 512, rng_next(rng), 0);
            bytes = garbage;
            node->spoilt = true;
        } else if (sector->dirty && survives(fate, rng)) {
            bytes = fate != FATE_KEPT && rng_one_in(rng, 4) ? sector->between : sector->seen;
        }
        if (i * SECTOR >= node->size)
            bytes = NULL;
        *sector = (struct sector){.seen = bytes, .durable = bytes};
    }
}

static void cut_node(struct drive *drive, uint32_t number, enum fate fate, struct rng *rng)
{
    struct node *node = &drive->nodes[number];
    cut_file(node, fate, rng);
    node->linked = true;
    drive->used += node_used(node);
    for (size_t i = 0; i < node->changes.count; i++) {
        if (survives(fate, rng))
            names_apply(&node->durable, &node->changes.items[i]);
    }
    node->changes.count = 0;
    own_free(node->seen.items);
    node->seen = names_copy(&node->durable);
    for (size_t i = 0; i < node->seen.count; i++) {
        const struct name *name = &node->seen.items[i];
        memcpy(drive->nodes[name->node].name, name->text, sizeof name->text);
        cut_node(drive, name->node, fate, rng);
    }
}

void drive_cut_power(struct drive *drive, enum fate fate, struct rng *rng)
{
    drive->used = 0;
    cut_node(drive, DRIVE_ROOT, fate, rng);
}

/* ---- Whole drives ---- */

struct drive *drive_new(uint64_t capacity)
{
    struct drive *drive = own_zeros(sizeof *drive);
    drive->capacity = capacity;
    drive->node_count = DRIVE_ROOT + 1;
    drive->nodes = own_zeros(drive->node_count * sizeof *drive->nodes);
    drive->nodes[DRIVE_ROOT] =
        (struct node){.directory = true, .linked = true, .inode = DRIVE_ROOT};
    return drive;
}

/* Copies what a name leads to now, or may after a power cut. Returns its number in the copy. */
static uint32_t copy_node(struct drive *copy, const struct drive *drive, uint32_t number,
                          uint32_t *numbers)
{
    if (!number || numbers[number])
        return numbers[number];
    numbers[number] = copy->node_count++;
    struct node node = drive->nodes[number];
    node.sectors = own_copy(node.sectors, node.sector_count * sizeof *node.sectors);
    struct names *lists[] = {&node.seen, &node.durable, &node.changes};
    for (size_t i = 0; i < COUNT(lists); i++) {
        *lists[i] = names_copy(lists[i]);
        for (size_t j = 0; j < lists[i]->count; j++)
            lists[i]->items[j].node = copy_node(copy, drive, lists[i]->items[j].node, numbers);
    }
    copy->nodes[numbers[number]] = node;
    return numbers[number];
}

struct drive *drive_copy(const struct drive *drive)
{
    struct drive *copy = own_copy(drive, sizeof *drive);
    uint32_t *numbers = own_zeros(drive->node_count * sizeof *numbers);
    copy->nodes = own_zeros(drive->node_count * sizeof *copy->nodes);
    copy->node_count = DRIVE_ROOT;
    copy_node(copy, drive, DRIVE_ROOT, numbers);
    own_free(numbers);
    return copy;
}

static void overwrite_node(struct drive *drive, uint32_t number, const struct drive *earlier,
                           uint32_t source, bool prune)
{
    const struct node *from = &earlier->nodes[source];
    for (size_t i = drive->nodes[number].seen.count; prune && i-- > 0;) {
        const struct name name = drive->nodes[number].seen.items[i];
        if (!drive_find(earlier, source, name.text))
            drive_remove(drive, number, name.text);
    }
    for (size_t i = 0; i < from->seen.count; i++) {
        const struct name *name = &from->seen.items[i];
        uint32_t child = drive_find(drive, number, name->text);
        if (!child)
            child = drive_make(drive, number, name->text, earlier->nodes[name->node].directory);
        overwrite_node(drive, child, earlier, name->node, prune);
    }
    struct node *node = &drive->nodes[number];
    if (!node->directory) {
        drive_truncate(drive, number, 0);
        for (size_t i = 0; i < from->sector_count; i++)
            set_sector(drive, node, i, from->sectors[i].seen);
        node->size = from->size;
        node->spoilt = from->spoilt;
    }
    drive_sync(drive, number);

    /* A commit ends on a whole sector, so a part of one is not made final by the copier's sync. */
    if (!node->directory && node->size % SECTOR)
        node->unfinished = div_up(node->size, SECTOR);
}

void drive_overwrite(struct drive *drive, const struct drive *earlier, bool prune)
{
    overwrite_node(drive, DRIVE_ROOT, earlier, DRIVE_ROOT, prune);
}

void drive_free(struct drive *drive)
{
    for (uint32_t i = 0; drive && i < drive->node_count; i++) {
        own_free(drive->nodes[i].sectors);
        own_free(drive->nodes[i].seen.items);
        own_free(drive->nodes[i].durable.items);
        own_free(drive->nodes[i].changes.items);
    }
    own_free(drive ? drive->nodes : NULL);
    own_free(drive);
}
