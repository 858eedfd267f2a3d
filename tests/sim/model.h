/*
 * What a pool should hold: a few directories, each with a few possible names. A model is changed
 * beside the pool, or read from one, and two are compared by their digests.
 */
#ifndef XORFS_SIM_MODEL_H
#define XORFS_SIM_MODEL_H

#include "fs/files/files.h"

enum {
    MODEL_DIRECTORIES = 3, /* the first is the root */
    MODEL_NAMES = 3,
    MODEL_PLACES = MODEL_DIRECTORIES * MODEL_NAMES,
    MODEL_XATTRS = 2,
    MODEL_XATTR_MAX = 6000,
    MODEL_LINK_SIZE = 4000,
};

/* A regular file. */
struct item {
    uint64_t number;
    uint32_t mode, links; /* no links: the item is free */
    uint8_t *bytes;
    uint64_t size;
    uint64_t xattrs[MODEL_XATTRS]; /* the hash of each value, or 0 */
};

/* All zeros is an empty one. */
struct model {
    uint64_t directories[MODEL_DIRECTORIES]; /* inode numbers, or 0 */
    unsigned places[MODEL_PLACES];           /* an index of `items`, or 0 */
    struct item items[MODEL_PLACES + 1];
    unsigned fillers; /* long symbolic links in the root, which fill the catalog */
};

extern const char *const model_directory_names[MODEL_DIRECTORIES];
extern const char *const model_xattr_names[MODEL_XATTRS];

const char *model_name(unsigned place);
uint64_t model_parent(const struct model *model, unsigned place);

/* NULL if nothing is there. */
struct item *model_item(struct model *model, unsigned place);

/* Gives the inode, which may be new, a name at a vacant place. */
struct item *model_link(struct model *model, unsigned place, const struct inode *inode);
void model_unlink(struct model *model, unsigned place);

void item_resize(struct item *item, uint64_t size);
void item_write(struct item *item, const uint8_t *data, size_t size, uint64_t offset);

struct filler_link {
    char name[16], target[MODEL_LINK_SIZE + 1];
};

void model_filler_link(unsigned index, struct filler_link *link);

uint64_t model_digest(const struct model *model);

/* -EILSEQ if the pool holds something that no model can. */
int model_read(struct model *model, struct files *files);
void model_clear(struct model *model);
void model_print(const struct model *model);

#endif
