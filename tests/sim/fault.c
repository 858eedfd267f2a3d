/* Failing one call or one allocation. Each fault that could be made at each call is a point. */
#include <errno.h>

#include "tests/sim/scenario.h"

static bool is_due(struct scenario *scenario)
{
    if (scenario->waiting || ++scenario->point != scenario->plan->only)
        return false;
    scenario->fault_point = scenario->point;
    scenario->faulted = true;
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

static bool can_happen(const struct scenario *scenario, enum fault fault, const struct call *call)
{
    const bool changes = call->kind >= CALL_CREATE;
    /* These steps already take all that the pool can spare, or expect exact results. */
    if (scenario->outage.drives || scenario->remote || scenario->machine->no_inodes)
        return false;
    if (fault == FAULT_NO_DESCRIPTOR)
        return (call->kind == CALL_OPEN || call->kind == CALL_CREATE) &&
               (!scenario->known.tight ||
                session_can_spare(scenario, scenario->machine->unplugged | bit(call->drive)));
    /* A job that forces commits goes on with any disks that are left, and guarantees nothing. */
    if (fault == FAULT_BLACKOUT)
        return changes && scenario->writing && !scenario->in_job && !scenario->known.tight;
    return session_can_spare(scenario, scenario->machine->unplugged | bit(call->drive)) &&
           (changes || fault == FAULT_BROKEN);
}

int fault_of_call(struct scenario *scenario, const struct call *call)
{
    if (scenario->blackout && rng_one_in(&scenario->rng, 8)) {
        scenario_unplug(scenario, call->drive);
        return -EIO;
    }
    for (enum fault fault = 0; fault < FAULTS && !scenario->fault_point; fault++) {
        if (!can_happen(scenario, fault, call) || !is_due(scenario))
            continue;
        scenario_trace_call(scenario, call, faults[fault].name);
        scenario->blackout = fault == FAULT_BLACKOUT;
        /* A full pool may have no space to write again what lacked a descriptor. */
        if (fault == FAULT_UNPLUGGED || fault == FAULT_BLACKOUT)
            scenario_unplug(scenario, call->drive);
        else if (fault != FAULT_NO_DESCRIPTOR || scenario->known.tight)
            scenario->known.hurt |= bit(call->drive);
        return faults[fault].error;
    }
    return 0;
}

int fault_of_allocation(struct scenario *scenario)
{
    if (scenario->fault_point || scenario->outage.drives || scenario->remote || !is_due(scenario))
        return 0;
    scenario_trace(scenario, "    an allocation fails");
    return -ENOMEM;
}
