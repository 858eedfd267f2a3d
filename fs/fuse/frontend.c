#include "fs/fuse/frontend.h"

#include <errno.h>
#include <stdlib.h>

#include "fs/fuse/internal.h"

struct frontend *frontend_new(const struct frontend_options *options)
{
    struct frontend *frontend = malloc(sizeof *frontend);
    if (frontend)
        *frontend = (struct frontend){.pool = options->pool,
                                      .files = pool_files(options->pool),
                                      .control = options->control,
                                      .directory = options->directory,
                                      .max_read = options->max_read};
    return frontend;
}

int frontend_start(struct frontend *frontend, struct fuse_session *session, dev_t device)
{
    const struct mount_info mount = {session, frontend->files, frontend->directory, device};
    frontend->session = session;
    frontend->writeback = writeback_new(session, frontend->files);
    frontend->provisional = provisional_new();
    if (!frontend->writeback || !frontend->provisional)
        return -ENOMEM;
    const int error = write_errors_start(&mount, &frontend->write_errors);
    if (error)
        return error;
    return pending_sizes_start(session, frontend->files, frontend->write_errors,
                               &frontend->pending_sizes);
}

void frontend_stop(struct frontend *frontend)
{
    writeback_close(frontend->writeback);
    pending_sizes_stop(frontend->pending_sizes);
    write_errors_stop(frontend->write_errors);
}

void frontend_free(struct frontend *frontend)
{
    if (!frontend)
        return;
    pending_sizes_free(frontend->pending_sizes);
    write_errors_free(frontend->write_errors);
    provisional_free(frontend->provisional);
    writeback_free(frontend->writeback);
    free(frontend);
}

void frontend_drop_caches(const struct frontend *frontend)
{
    uint64_t *numbers = NULL;
    size_t count = 0;
    files_held(frontend->files, &numbers, &count);
    for (size_t i = 0; i < count; i++)
        fuse_lowlevel_notify_inval_inode(frontend->session, numbers[i], 0, 0);
    free(numbers);
    pending_sizes_flush_all(frontend->pending_sizes);
}

void frontend_show_reload(const struct frontend *frontend)
{
    fuse_lowlevel_notify_inval_inode(frontend->session, ROOT_INODE, 0, 0);
    frontend_drop_caches(frontend);
}
