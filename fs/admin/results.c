/* The parts that the jobs' results have in common: notes, and lost files. */
#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "fs/admin/internal.h"
#include "fs/base/text.h"
#include "fs/repair/reclaim.h"
#include "fs/store/quarantine.h"

void add_note(void *notes, const char *text)
{
    json_array_append_new(notes, text_json(text));
}

struct description {
    json_t *notes;
    void (*member)(void *context, const struct member_state *member);
    void *context;
};

static void take_member(void *context, const struct member_state *member)
{
    const struct description *description = context;
    if (description->member)
        description->member(description->context, member);
}

static void take_note(void *context, const char *text)
{
    const struct description *description = context;
    add_note(description->notes, text);
}

json_t *describe_pool(struct pool *pool,
                      void (*member)(void *context, const struct member_state *member),
                      void *context, struct pool_state *state)
{
    json_t *notes = json_array();
    struct description description = {notes, member, context};
    pool_describe(pool, &(struct pool_visitor){take_member, take_note, &description}, state);

    if (pager_lost_commits(pool_pager(pool)))
        add_note(notes, "The last commits are damaged on every disk that "
                        "is here, so the newest changes are missing.");
    if (store_catalog_is_old(pool_store(pool)))
        add_note(notes, "Some shards were written after this catalog, so a newer catalog "
                        "exists or did. Nothing that it may need is freed, except for files "
                        "that you delete or overwrite. " OLD_CATALOG_ADVICE);
    if (state->catalog_away)
        add_note(notes, "No copy of the catalog is on a disk that is here, "
                        "so files may not be readable. Bring the disks back.");
    else if (health_is_unverified(pool))
        add_note(notes, "A disk came from another history of the pool, and may lack data. "
                        "Until `xorfs rebuild` has read the shards, count on no parity.");
    if (error_is_full(files_commit_error(pool_files(pool))))
        add_note(notes, "Recent changes could not be saved for lack of space. Free some on "
                        "the drives, or delete the files that were written last.");
    else if (files_are_uncommittable(pool_files(pool)))
        add_note(notes, UNCOMMITTABLE_ADVICE);
    else if (files_commit_error(pool_files(pool)))
        add_note(notes, "Recent changes could not be saved. Bring back "
                        "or free the disks, or run `xorfs rebuild`.");
    return notes;
}

void add_lost_page_notes(const struct lost_pages *losses, json_t *notes)
{
    if (losses->pages)
        json_array_append_new(
            notes, json_sprintf("No disk that is here has %" PRIu64 " of the catalog's pages. "
                                "Bring the other disks back, or save the files with `xorfs "
                                "extract` and make a new pool.",
                                losses->pages));
    if (losses->attributes)
        json_array_append_new(notes, json_sprintf("The extended attributes and ACLs of %" PRIu64
                                                  " files cannot be read.",
                                                  losses->attributes));
}

/* ---- Lost files ---- */

static int add_path(void *context, const char *path)
{
    return json_array_append_new(context, text_json(path)) ? -ENOMEM : 0;
}

static int by_text(const void *a, const void *b)
{
    return strcmp(json_string_value(*(json_t *const *)a), json_string_value(*(json_t *const *)b));
}

json_t *list_lost_files(struct pool *pool, const struct progress *progress)
{
    json_t *found = json_array(), *sorted = json_array();
    int error = found && sorted ? 0 : -ENOMEM;
    size_t cursor = 0;
    for (const struct map_slot *slot; error >= 0 && (slot = map_next(&progress->lost, &cursor));)
        error = slot->key == ROOT_INODE ? add_path(found, "/")
                                        : files_paths(pool_files(pool), slot->key, add_path, found);
    const size_t count = json_array_size(found);
    json_t **paths = error < 0 ? NULL : malloc((count + 1) * sizeof *paths);
    bool failed = !paths;
    for (size_t i = 0; i < count && paths; i++)
        paths[i] = json_array_get(found, i);
    if (paths)
        qsort(paths, count, sizeof *paths, by_text);
    for (size_t i = 0; i < count && !failed; i++)
        failed = json_array_append(sorted, paths[i]);
    free(paths);
    json_decref(found);
    if (failed)
        json_decref(sorted);
    return failed ? NULL : sorted;
}
