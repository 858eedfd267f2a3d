#include "fs/control/listeners.h"

#include "fs/admin/jobs.h"

struct update {
    struct listeners *listeners;
    json_t *places;
    bool holding;
};

void listeners_open(struct listeners *listeners)
{
    *listeners = (struct listeners){.places = json_array()};
    address_folder_make(&listeners->folder);
}

static void drop(struct listeners *listeners, size_t index)
{
    address_close(&listeners->folder, listeners->keys[index].key, listeners->keys[index].fds);
    listeners->keys[index] = listeners->keys[--listeners->count];
}

void listeners_close(struct listeners *listeners)
{
    while (listeners->count)
        drop(listeners, 0);
    address_folder_remove(&listeners->folder);
    json_decref(listeners->places);
}

/* Keeps the key's sockets through this update, and opens them if the key is new. */
static void want(struct listeners *listeners, uint64_t key)
{
    for (size_t i = 0; i < listeners->count; i++) {
        if (listeners->keys[i].key == key) {
            listeners->keys[i].wanted = true;
            return;
        }
    }
    if (listeners->count == LISTENERS_KEYS_MAX)
        return;
    struct listener_key *added = &listeners->keys[listeners->count++];
    *added = (struct listener_key){.key = key, .wanted = true};
    address_listen(&listeners->folder, key, added->fds);
    /* If descriptors have run out, the next update tries again. */
    if (added->fds[0] < 0)
        drop(listeners, listeners->count - 1);
}

static void add_place(void *context, const struct place *place)
{
    struct update *update = context;
    json_t *entry = json_pack("{s:o, s:o, s:I, s:I, s:b}", "listed", job_path(place->listed),
                              "real", job_path(place->real), "device", (json_int_t)place->device,
                              "inode", (json_int_t)place->inode, "vacant", place->vacant);
    if (place->label)
        json_object_set_new(entry, "disk", json_string(id_format(&place->label->disk).text));
    json_array_append_new(update->places, entry);
    update->holding |= place->label != NULL;
    if (!place->label && !place->vacant)
        return;
    want(update->listeners, address_of_path(place->real));
    if (place->inode)
        want(update->listeners, address_of_inode(place->device, place->inode));
}

/*
 * Stops listening for a directory that has left the pool. It may join another, whose commands must
 * not come here.
 */
void listeners_update(struct listeners *listeners, struct pool *pool, const char *directory,
                      dev_t device)
{
    struct update update = {.listeners = listeners, .places = json_array()};
    for (size_t i = 0; i < listeners->count; i++)
        listeners->keys[i].wanted = false;
    if (directory)
        want(listeners, address_of_path(directory));
    if (device)
        want(listeners, address_of_inode(device, ADDRESS_MOUNT_INODE));
    if (pool_config(pool)->path[0])
        want(listeners, address_of_path(pool_config(pool)->path));
    if (!update.places || !pool_each_place(pool, add_place, &update)) {
        json_decref(update.places);
        return;
    }
    json_decref(listeners->places);
    listeners->places = update.places;
    listeners->holding = update.holding;
    for (size_t i = listeners->count; i--;) {
        if (!listeners->keys[i].wanted)
            drop(listeners, i);
    }
}

size_t listeners_polls(const struct listeners *listeners, struct pollfd *polls)
{
    size_t count = 0;
    for (size_t i = 0; i < listeners->count; i++) {
        for (size_t j = 0; j < ADDRESS_SOCKETS; j++)
            polls[count++] = (struct pollfd){.fd = listeners->keys[i].fds[j], .events = POLLIN};
    }
    return count;
}
