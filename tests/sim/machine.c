#include "tests/sim/machine.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>

#include "fs/base/bytes.h"
#include "fs/base/path.h"
#include "fs/segment/layout.h"
#include "tests/sim/hooks.h"

/* A node that a call is made on. Node 0 is any directory of the root filesystem. */
struct place {
    struct machine *machine;
    unsigned drive;
    uint32_t node;
};

/* The descriptor of any such directory. */
enum {
    ROOT_FILESYSTEM = MACHINE_DESCRIPTORS
};

_Static_assert(offsetof(struct machine, self) == offsetof(struct remote, self), "for machine_of");

static struct machine *machine_of(const struct io *io)
{
    struct machine *machine;
    memcpy(&machine, (const char *)io + offsetof(struct remote, self), sizeof machine);
    return machine;
}

static struct drive *drive_at(const struct place *place)
{
    return place->machine->drives[place->drive];
}

static struct node *node_at(const struct place *place)
{
    return &drive_at(place)->nodes[place->node];
}

static int misuse(struct machine *machine, const char *text)
{
    if (!machine->misuse)
        machine->misuse = text;
    return -EIO;
}

static int descend(struct place *place, const char *path)
{
    while (*path) {
        char name[FILE_NAME_MAX];
        const size_t length = strcspn(path, "/");
        snprintf(name, sizeof name, "%.*s", (int)length, path);
        path += length + (path[length] == '/');
        if (length && strcmp(name, ".") != 0)
            place->node = drive_find(drive_at(place), place->node, name);
        if (!place->node)
            return -ENOENT;
    }
    return 0;
}

/* The number in /dN, or MACHINE_DRIVES if no drive is mounted there. */
static unsigned mounted_at(const struct machine *machine, const char *path)
{
    const unsigned drive = strncmp(path, "/d", 2) ? MACHINE_DRIVES : (unsigned)(path[2] - '0');
    return drive < machine->count && !(machine->unplugged & bit(drive)) ? drive : MACHINE_DRIVES;
}

static int resolve(const struct io *io, int dir, const char *path, struct place *place)
{
    struct machine *machine = machine_of(io);
    *place = (struct place){.machine = machine};
    if (dir == AT_FDCWD) {
        if (mounted_at(machine, path) == MACHINE_DRIVES)
            return strchr(path + 1, '/') ? -ENOENT : 0;
        *place = (struct place){machine, mounted_at(machine, path), DRIVE_ROOT};
        return descend(place, path + strlen("/dN"));
    }
    if (dir == ROOT_FILESYSTEM)
        return *path && strcmp(path, ".") != 0 ? -ENOENT : 0;
    if (dir < 0 || dir >= MACHINE_DESCRIPTORS || !machine->descriptors[dir].node)
        return dir < 0 ? -EBADF : misuse(machine, "a closed descriptor was used");
    const struct descriptor *descriptor = &machine->descriptors[dir];
    *place = (struct place){machine, descriptor->drive, descriptor->node};
    return descriptor->dead ? -EIO : descend(place, path);
}

/* Finds the node, and asks whether the call may go ahead. */
static int begin(const struct io *io, enum call_kind kind, int dir, const char *path,
                 struct place *place)
{
    const int error = resolve(io, dir, path, place);
    const struct machine *machine = place->machine;
    if (!error && !place->node && kind >= CALL_CREATE)
        return misuse(place->machine, "the root filesystem was about to be written");
    if (error || !place->node || !machine->before)
        return error;
    return machine->before(machine->context,
                           &(struct call){kind, place->drive, node_at(place)->name});
}

static int begin_on_file(const struct io *io, enum call_kind kind, int fd, struct place *place)
{
    const int error = begin(io, kind, fd, "", place);
    if (error || place->machine->descriptors[fd].writable)
        return error;
    return misuse(place->machine, "a file that was opened for reading was changed");
}

/* ---- Invariant 1 ---- */

static bool is_shard(const struct node *node)
{
    struct shard_name name;
    bool temporary;
    return shard_name_parse(node->name, &name, &temporary) && !temporary;
}

/*
 * No sector that a commit can refer to was left unsynced, so this asks more than the invariant.
 * A damaged shard is patched in place where there is no space for a new one.
 */
static void check_written_once(const struct place *place, uint64_t offset, size_t size)
{
    const struct node *node = node_at(place);
    const size_t end = min_u64(div_up(offset + size, SECTOR), node->sector_count);
    for (size_t i = offset / SECTOR; i < end; i++) {
        if (node->sectors[i].durable && is_shard(node) && !node->spoilt &&
            i + 1 != node->unfinished)
            misuse(place->machine, "invariant 1: a synced sector of a shard was written again");
    }
}

/* The header names its own origin, and dead stripes are zeros in either file. */
static void check_same_bytes(struct machine *machine, const struct node *old,
                             const struct node *fresh)
{
    for (size_t i = 1; i < min_u64(old->sector_count, fresh->sector_count); i++) {
        const uint8_t *a = old->sectors[i].durable, *b = fresh->sectors[i].seen;
        const bool differ = a && b && memcmp(a, b, SECTOR) != 0;
        for (size_t at = 0; differ && at < SECTOR; at++) {
            if (a[at] && b[at] && a[at] != b[at])
                misuse(machine, "invariant 1: a repair gave a shard other bytes");
        }
    }
}

/* ---- The table ---- */

static int make_node(const struct io *io, int dir, const char *name, bool directory,
                     struct place *place)
{
    const int error = begin(io, CALL_CREATE, dir, "", place);
    if (error || !node_at(place)->linked)
        return error ? error : -ENOENT;
    if (drive_find(drive_at(place), place->node, name))
        return -EEXIST;
    if (place->machine->no_inodes & bit(place->drive)) {
        place->machine->refused_creations++;
        return place->drive % 2 ? -EDQUOT : -ENOSPC;
    }
    place->node = drive_make(drive_at(place), place->node, name, directory);
    return 0;
}

static int sim_open(const struct io *io, int dir, const char *path, int flags)
{
    struct place place;
    const int error = flags & O_CREAT ? make_node(io, dir, path, false, &place)
                                      : begin(io, CALL_OPEN, dir, path, &place);
    if (error)
        return error;
    if (!place.node) {
        place.machine->open_count++;
        return ROOT_FILESYSTEM;
    }
    for (int fd = 0; fd < MACHINE_DESCRIPTORS; fd++) {
        if (!place.machine->descriptors[fd].node) {
            place.machine->descriptors[fd] = (struct descriptor){
                place.drive, place.node, .writable = (flags & O_ACCMODE) != O_RDONLY};
            place.machine->open_count++;
            return fd;
        }
    }
    return misuse(place.machine, "invariant 10: too many descriptors are open");
}

static void sim_close(const struct io *io, int fd)
{
    struct machine *machine = machine_of(io);
    machine->open_count--;
    if (fd == ROOT_FILESYSTEM)
        return;
    if (!machine->descriptors[fd].node)
        misuse(machine, "a descriptor was closed twice");
    machine->descriptors[fd] = (struct descriptor){0};
}

static ssize_t sim_read(const struct io *io, int fd, void *buffer, size_t size, uint64_t offset)
{
    struct place place;
    const int error = begin(io, CALL_READ, fd, "", &place);
    return error ? error : (ssize_t)drive_read(drive_at(&place), place.node, buffer, size, offset);
}

static int sim_write(const struct io *io, int fd, const void *buffer, size_t size, uint64_t offset)
{
    struct place place;
    const int error = begin_on_file(io, CALL_WRITE, fd, &place);
    /* A disk that fills up takes what still fits. */
    if (error == -ENOSPC)
        size = rng_roll(&place.machine->rng, size + 1);
    else if (error)
        return error;
    check_written_once(&place, offset, size);
    place.machine->shard_bytes += strchr(node_at(&place)->name, '-') ? size : 0;
    const int full = drive_write(drive_at(&place), place.node, buffer, size, offset);
    return error ? error : full;
}

static int sim_sync(const struct io *io, int fd)
{
    struct place place;
    const int result = begin(io, CALL_SYNC, fd, "", &place);
    if (!result)
        drive_sync(drive_at(&place), place.node);
    else if (result < 0 && place.node && !place.machine->descriptors[fd].dead)
        drive_fail_sync(drive_at(&place), place.node);
    return result < 0 ? result : 0;
}

static int sim_truncate(const struct io *io, int fd, uint64_t size)
{
    struct place place;
    const int error = begin_on_file(io, CALL_TRIM, fd, &place);
    if (!error)
        drive_truncate(drive_at(&place), place.node, size);
    return error;
}

static int sim_punch(const struct io *io, int fd, uint64_t offset, uint64_t size)
{
    struct place place;
    const int error = begin_on_file(io, CALL_TRIM, fd, &place);
    if (!error)
        drive_punch(drive_at(&place), place.node, offset, size);
    return error;
}

static int sim_evict(const struct io *io, int fd)
{
    struct place place;
    const int error = begin(io, CALL_LOOK, fd, "", &place);
    if (!error)
        drive_evict(drive_at(&place), place.node);
    return error;
}

static int sim_stat(const struct io *io, int dir, const char *path, struct io_stat *out)
{
    struct place place;
    const int error = begin(io, CALL_LOOK, dir, path, &place);
    if (error)
        return error;
    const struct node *node = node_at(&place);
    if (place.node)
        *out = (struct io_stat){.device = place.drive + 2,
                                .inode = node->inode,
                                .size = node->size,
                                .changed_ns = node->changed,
                                .links = node->linked,
                                .directory = node->directory};
    else
        *out = (struct io_stat){.device = 1, .inode = 1, .links = 1, .directory = true};
    return 0;
}

static bool sim_may_write(const struct io *io, const char *directory)
{
    (void)io, (void)directory;
    return true;
}

static int sim_space(const struct io *io, int fd, struct io_space *space)
{
    struct place place;
    const int error = begin(io, CALL_LOOK, fd, "", &place);
    const struct drive *drive = drive_at(&place);
    if (!error)
        *space = (struct io_space){.total = drive->capacity,
                                   .free = drive->capacity - min_u64(drive->used, drive->capacity)};
    return error;
}

static void sim_identify(const struct io *io, int fd, struct io_space *space)
{
    const struct machine *machine = machine_of(io);
    space->local = io == &machine->io;
    space->drive = (fd == ROOT_FILESYSTEM ? 1 : machine->descriptors[fd].drive + 2) +
                   (space->local ? 0 : 2 * MACHINE_DRIVES);
}

static int sim_mkdir(const struct io *io, int dir, const char *path)
{
    struct place place;
    return make_node(io, dir, path, true, &place);
}

static int sim_rename(const struct io *io, int dir, const char *from, const char *to)
{
    struct place place;
    const int error = begin(io, CALL_NAME, dir, "", &place);
    if (error)
        return error;
    struct drive *drive = drive_at(&place);
    const struct node *fresh = &drive->nodes[drive_find(drive, place.node, from)];
    const struct node *old = &drive->nodes[drive_find(drive, place.node, to)];
    if (!fresh->linked)
        return -ENOENT;
    if (old->linked && is_shard(old) && !old->spoilt)
        check_same_bytes(place.machine, old, fresh);
    drive_rename(drive, place.node, from, to);
    return 0;
}

static int sim_unlink(const struct io *io, int dir, const char *name)
{
    struct place place;
    const int error = begin(io, CALL_NAME, dir, "", &place);
    if (error || !drive_find(drive_at(&place), place.node, name))
        return error ? error : -ENOENT;
    drive_remove(drive_at(&place), place.node, name);
    return 0;
}

static ssize_t sim_list(const struct io *io, int fd, char *names, size_t size)
{
    struct place place;
    const int error = begin(io, CALL_READ, fd, "", &place);
    if (error || place.machine->descriptors[fd].listed)
        return error;
    place.machine->descriptors[fd].listed = true;
    const struct names *seen = &node_at(&place)->seen;
    size_t used = 0;
    for (size_t i = 0; i < seen->count; i++) {
        if (used + FILE_NAME_MAX > size)
            return misuse(place.machine, "a directory has too many names for the simulator");
        used = (size_t)(stpcpy(names + used, seen->items[i].text) - names) + 1;
    }
    return (ssize_t)used;
}

static int sim_lock(const struct io *io, int fd)
{
    struct place place;
    const int error = begin(io, CALL_LOOK, fd, "", &place);
    if (error || io != &place.machine->io)
        return error;
    for (size_t i = 0; i < MACHINE_DESCRIPTORS; i++) {
        const struct descriptor *other = &place.machine->descriptors[i];
        if (other->locks && !other->dead && other->drive == place.drive &&
            other->node == place.node)
            return -EBUSY;
    }
    place.machine->descriptors[fd].locks = true;
    return 0;
}

static int sim_locate(const struct io *io, const char *path, char real[PATH_MAX],
                      char mount[PATH_MAX])
{
    const bool mounted = mounted_at(machine_of(io), path) != MACHINE_DRIVES;
    path_copy(real, path);
    snprintf(mount, PATH_MAX, "%.*s", (int)strlen(mounted ? "/dN" : "/"), path);
    return 0;
}

static int sim_random(const struct io *io, void *buffer, size_t size)
{
    for (size_t i = 0; i < size; i++)
        ((uint8_t *)buffer)[i] = (uint8_t)rng_next(&machine_of(io)->rng);
    return 0;
}

static const struct io table = {
    .open = sim_open,
    .close = sim_close,
    .read = sim_read,
    .write = sim_write,
    .sync = sim_sync,
    .truncate = sim_truncate,
    .punch = sim_punch,
    .evict = sim_evict,
    .stat = sim_stat,
    .may_write = sim_may_write,
    .space = sim_space,
    .identify = sim_identify,
    .mkdir = sim_mkdir,
    .rename = sim_rename,
    .unlink = sim_unlink,
    .list = sim_list,
    .lock = sim_lock,
    .locate = sim_locate,
    .random = sim_random,
};

/* ---- From outside ---- */

struct machine *machine_new(struct drive *const *drives, unsigned count, uint64_t seed)
{
    struct machine *machine = own_zeros(sizeof *machine);
    machine->io = table;
    machine->self = machine;
    machine->remote = (struct remote){table, machine};
    machine->count = count;
    machine->rng.seed = seed;
    memcpy(machine->drives, drives, count * sizeof *drives);
    return machine;
}

void machine_free(struct machine *machine)
{
    for (unsigned i = 0; i < machine->count; i++)
        drive_free(machine->drives[i]);
    own_free(machine);
}

void machine_unplug(struct machine *machine, unsigned drive, enum fate fate)
{
    for (size_t i = 0; i < MACHINE_DESCRIPTORS; i++) {
        struct descriptor *descriptor = &machine->descriptors[i];
        descriptor->dead |= descriptor->node && descriptor->drive == drive;
    }
    drive_cut_power(machine->drives[drive], fate, &machine->rng);
    machine->unplugged |= bit(drive);
}

uint32_t machine_find(const struct machine *machine, unsigned drive, const char *path)
{
    struct place place = {machine->self, drive, DRIVE_ROOT};
    return descend(&place, MACHINE_FOLDER) || descend(&place, path) ? 0 : place.node;
}

void machine_remove(struct machine *machine, unsigned drive, const char *name)
{
    const uint32_t directory = *name ? machine_find(machine, drive, "") : DRIVE_ROOT;
    if (!machine_find(machine, drive, name))
        return;
    drive_remove(machine->drives[drive], directory, *name ? name : MACHINE_FOLDER);
    drive_sync(machine->drives[drive], directory);
}

void machine_disk_path(unsigned drive, char path[PATH_MAX])
{
    snprintf(path, PATH_MAX, "/d%u/" MACHINE_FOLDER, drive);
}
