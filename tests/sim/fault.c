/* Failing one call or one allocation. Each fault that could be made at each call is a point. */
#include <errno.h>

#include "tests/sim/scenario.h"

static bool is_due(struct story *story)
{
    if (story->waiting || ++story->point != story->plan->only)
        return false;
    story->fault_point = story->point;
    story->faulted = true;
    return true;
}

enum fault {
    FAULT_BROKEN,
    FAULT_FULL,
    FAULT_NO_DESCRIPTOR,
    FAULT_UNPLUGGED, /* the drive loses power in this call */
    FAULT_BLACKOUT,  /* and the others soon after, as in one enclosure */
    FAULTS
};

static const struct {
    const char *name;
    int error;
} faults[FAULTS] = {
    {"EIO", -EIO},       {"ENOSPC", -ENOSPC}, {"EMFILE", -EMFILE},
    {"unplugged", -EIO}, {"blackout", -EIO},
};

static bool can_happen(const struct story *story, enum fault fault, const struct call *call)
{
    const bool changes = call->kind >= CALL_CREATE;
    /* These have used up what the pool can spare, or judge exact answers. */
    if (story->outage.drives || story->remote || story->machine->no_inodes)
        return false;
    if (fault == FAULT_NO_DESCRIPTOR)
        return (call->kind == CALL_OPEN || call->kind == CALL_CREATE) &&
               (!story->known.tight ||
                session_can_spare(story, story->machine->unplugged | bit(call->drive)));
    /* A job that insists goes on with whatever disks are left, and then owes nothing. */
    if (fault == FAULT_BLACKOUT)
        return changes && story->writing && !story->in_job && !story->known.tight;
    return session_can_spare(story, story->machine->unplugged | bit(call->drive)) &&
           (changes || fault == FAULT_BROKEN);
}

int fault_of_call(struct story *story, const struct call *call)
{
    if (story->blackout && dice_one_in(&story->dice, 8)) {
        story_unplug(story, call->drive);
        return -EIO;
    }
    for (enum fault fault = 0; fault < FAULTS && !story->fault_point; fault++) {
        if (!can_happen(story, fault, call) || !is_due(story))
            continue;
        story_trace_call(story, call, faults[fault].name);
        story->blackout = fault == FAULT_BLACKOUT;
        /* A full pool may have no room to write again what lacked a descriptor. */
        if (fault == FAULT_UNPLUGGED || fault == FAULT_BLACKOUT)
            story_unplug(story, call->drive);
        else if (fault != FAULT_NO_DESCRIPTOR || story->known.tight)
            story->known.hurt |= bit(call->drive);
        return faults[fault].error;
    }
    return 0;
}

int fault_of_allocation(struct story *story)
{
    if (story->fault_point || story->outage.drives || story->remote || !is_due(story))
        return 0;
    story_trace(story, "    an allocation fails");
    return -ENOMEM;
}
