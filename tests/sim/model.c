#include "tests/sim/model.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "fs/base/bytes.h"
#include "fs/base/hash.h"
#include "tests/sim/hooks.h"

const char *const model_directory_names[MODEL_DIRECTORIES] = {".", "a", "b"};
const char *const model_xattr_names[MODEL_XATTRS] = {"user.one", "user.two"};

const char *model_name(unsigned place)
{
    static const char *const names[MODEL_NAMES] = {"x", "y", "z"};
    return names[place % MODEL_NAMES];
}

uint64_t model_parent(const struct model *model, unsigned place)
{
    return model->directories[place / MODEL_NAMES];
}

struct item *model_item(struct model *model, unsigned place)
{
    return model->places[place] ? &model->items[model->places[place]] : NULL;
}

struct item *model_link(struct model *model, unsigned place, const struct inode *inode)
{
    unsigned index = 0, vacant = 0;
    for (unsigned i = 1; i < COUNT(model->items); i++) {
        if (!model->items[i].links)
            vacant = i;
        else if (model->items[i].number == inode->number)
            index = i;
    }
    if (!index) {
        index = vacant;
        model->items[index] = (struct item){.number = inode->number, .mode = inode->mode};
    }
    model->items[index].links++;
    model->places[place] = index;
    return &model->items[index];
}

void model_unlink(struct model *model, unsigned place)
{
    struct item *item = model_item(model, place);
    if (item && !--item->links)
        own_free(item->bytes);
    model->places[place] = 0;
}

void model_clear(struct model *model)
{
    for (unsigned place = 0; place < MODEL_PLACES; place++)
        model_unlink(model, place);
    *model = (struct model){0};
}

void item_resize(struct item *item, uint64_t size)
{
    item->bytes = own_resize(item->bytes, size);
    if (size > item->size)
        memset(item->bytes + item->size, 0, size - item->size);
    item->size = size;
}

void item_write(struct item *item, const uint8_t *data, size_t size, uint64_t offset)
{
    if (!size)
        return;
    item_resize(item, max_u64(item->size, offset + size));
    memcpy(item->bytes + offset, data, size);
}

void model_filler_link(unsigned index, struct filler_link *link)
{
    snprintf(link->name, sizeof link->name, "crowd%u", index);
    memset(link->target, 'a' + (int)(index % 26), MODEL_LINK_SIZE);
    link->target[MODEL_LINK_SIZE] = '\0';
}

static uint64_t item_digest(const struct item *item, uint64_t seed)
{
    const uint64_t fields[] = {item->number, item->mode, item->links, item->size};
    seed = hash64(item->xattrs, sizeof item->xattrs, hash64(fields, sizeof fields, seed));
    return item->size ? hash64(item->bytes, item->size, seed) : seed;
}

uint64_t model_digest(const struct model *model)
{
    uint64_t digest = hash64(model->directories, sizeof model->directories, model->fillers);
    for (unsigned place = 0; place < MODEL_PLACES; place++) {
        if (model->places[place])
            digest = item_digest(&model->items[model->places[place]], digest + place);
    }
    return digest;
}

void model_print(const struct model *model)
{
    printf("  state %016" PRIx64 ", %u filler links\n", model_digest(model), model->fillers);
    for (unsigned place = 0; place < MODEL_PLACES; place++) {
        const struct item *item = &model->items[model->places[place]];
        if (model->places[place])
            printf("  %s/%s: inode %" PRIu64 ", %" PRIu64 " bytes, %016" PRIx64 "\n",
                   model_directory_names[place / MODEL_NAMES], model_name(place), item->number,
                   item->size, item_digest(item, 0));
    }
}

/* ---- Reading one from a pool ---- */

/* Returns 1 if the name exists. */
static int find(struct files *files, uint64_t parent, const char *name, struct inode *inode)
{
    const int error = files_lookup(files, parent, name, inode);
    if (!error)
        files_forget(files, inode->number, 1);
    return !error ? 1 : error == -ENOENT ? 0 : error;
}

static int read_item(struct item *item, struct files *files, uint64_t size)
{
    static uint8_t value[MODEL_XATTR_MAX];
    for (size_t i = 0; i < MODEL_XATTRS; i++) {
        const int got =
            files_xattr_get(files, item->number, model_xattr_names[i], value, sizeof value);
        if (got < 0 && got != -ENODATA)
            return got;
        item->xattrs[i] = got < 0 ? 0 : hash64(value, (size_t)got, 0);
    }
    item->size = size;
    item->bytes = own_resize(NULL, size + 1);
    const ssize_t got = files_read(files, item->number, item->bytes, size + 1, 0);
    return got < 0 ? (int)got : (uint64_t)got == size ? 0 : -EILSEQ;
}

static bool count_name(void *context, const char *name, const struct inode *inode, uint64_t cookie)
{
    (void)name, (void)inode, (void)cookie;
    ++*(int *)context;
    return true;
}

/* `others` is how many names it should have beside its places. */
static int read_directory(struct model *model, struct files *files, unsigned directory, int others,
                          uint32_t links[MODEL_PLACES])
{
    int listed = 0, known = 2 + others;
    for (unsigned i = 0; i < MODEL_NAMES; i++) {
        const unsigned place = directory * MODEL_NAMES + i;
        struct inode inode;
        int result = find(files, model->directories[directory], model_name(place), &inode);
        if (result > 0) {
            struct item *item = model_link(model, place, &inode);
            links[place] = inode.links;
            known++;
            result = item->links == 1 ? read_item(item, files, inode.size) : 0;
        }
        if (result < 0)
            return result;
    }
    /* A listing that meets an error ends early, so one that is short is tried again. */
    for (unsigned tries = 0; tries < 2 && listed < known; tries++) {
        listed = 0;
        const int error =
            files_list(files, model->directories[directory], 0, false, count_name, &listed);
        if (error)
            return error;
    }
    return listed == known ? 0 : -EILSEQ;
}

static int read_fillers(struct model *model, struct files *files)
{
    for (;; model->fillers++) {
        struct filler_link link;
        struct inode inode;
        char target[PATH_MAX];
        model_filler_link(model->fillers, &link);
        const int found = find(files, ROOT_INODE, link.name, &inode);
        if (found <= 0)
            return found;
        const int error = files_readlink(files, inode.number, target);
        if (error || strcmp(target, link.target) != 0)
            return error ? error : -EILSEQ;
    }
}

int model_read(struct model *model, struct files *files)
{
    uint32_t links[MODEL_PLACES] = {0};
    model_clear(model);
    int error = read_fillers(model, files), in_root = (int)model->fillers;
    for (unsigned i = MODEL_DIRECTORIES; !error && i-- > 0;) {
        struct inode inode;
        error = find(files, ROOT_INODE, model_directory_names[i], &inode);
        if (error > 0) {
            model->directories[i] = inode.number;
            error = read_directory(model, files, i, i ? 0 : in_root, links);
            in_root++;
        }
    }
    for (unsigned place = 0; place < MODEL_PLACES && !error; place++) {
        if (model->places[place] && model_item(model, place)->links != links[place])
            error = -EILSEQ;
    }
    return error;
}
