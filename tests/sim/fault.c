/*
 * Failing each call and each allocation in turn. At each, the process forks: the child suffers the
 * fault and tells a short rest of the story, and the parent goes on as if nothing had happened.
 */
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include "tests/sim/story.h"

/* Whether this process is to suffer the fault at the next point. */
static bool branch_off(struct story *story)
{
    const struct plan *plan = story->plan;
    const uint64_t point = ++story->point;
    if (plan->only ? point != plan->only : noise_at(~story->seed, point) % plan->every)
        return false;
    story->totals->points++;
    fflush(stdout);
    const pid_t child = plan->only ? 0 : fork();
    int status = 0;
    if (child == 0) {
        alarm(STORY_SECONDS);
        story->fault_point = point;
        story->faulted = true;
        return true;
    }
    if (child < 0 || waitpid(child, &status, 0) < 0 || WIFSIGNALED(status))
        story_fail(story, "the process that met the fault crashed or hung");
    if (WEXITSTATUS(status))
        exit(EXIT_FAILURE);
    alarm(STORY_SECONDS);
    return false;
}

static bool can_give(enum call_kind kind, int error)
{
    if (error == -EMFILE)
        return kind == CALL_OPEN || kind == CALL_CREATE;
    return error == -EIO || kind >= CALL_CREATE;
}

int fault_of_call(struct story *story, const struct call *call)
{
    static const int errors[] = {-EIO, -ENOSPC, -EMFILE};
    const bool spare = session_can_spare(story, story->machine->unplugged | bit(call->drive));
    for (size_t i = 0; i < COUNT(errors) && !story->fault_point; i++) {
        const bool hurts = errors[i] != -EMFILE;
        if (!can_give(call->kind, errors[i]) || (hurts && !spare) || !branch_off(story))
            continue;
        story_trace_call(story, call, strerror(-errors[i]));
        story->known.hurt |= hurts ? bit(call->drive) : 0;
        return errors[i];
    }
    return 0;
}

int fault_of_allocation(struct story *story)
{
    if (story->fault_point || !branch_off(story))
        return 0;
    story_trace(story, "    an allocation fails");
    return -ENOMEM;
}
