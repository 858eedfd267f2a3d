/*
 * A scenario is the life of one pool, generated from a seed: random steps, each made on the pool
 * and on a reference model, with crashes and lost disks among them.
 *
 * Before each call that changes a drive, the scenario notes a crash point. After the step, each
 * point gets a recovery: a scenario of its own that starts from those drives after a power cut,
 * takes disks away, and must find the pool in one of the states since the last acknowledged commit.
 *
 * To cover another operation, write a step, and list it in the table of its steps_*.c.
 */
#ifndef XORFS_SIM_SCENARIO_H
#define XORFS_SIM_SCENARIO_H

#include "fs/admin/jobs.h"
#include "fs/base/bytes.h"
#include "tests/sim/machine.h"
#include "tests/sim/model.h"

enum trial {
    TRIAL_POWER,  /* cut the power at each change in turn */
    TRIAL_IO,     /* fail each I/O call in turn */
    TRIAL_MEMORY, /* fail each allocation in turn */
};

struct plan {
    enum trial trial;
    unsigned steps;
    unsigned every;           /* try one point in so many */
    uint64_t only;            /* try this point alone, or 0 */
    const char *ignored_sync; /* syncs of names that contain this do nothing; or NULL */
    bool verbose;
};

enum counter {
    COUNT_STATUS,
    COUNT_OUTAGE,
    COUNT_OUTAGE_OF_ALL,
    COUNT_OUTAGE_IN_A_CALL,
    COUNT_OUTAGE_AWAITED,
    COUNT_EARLY_OPEN,
    COUNT_RELOAD,
    COUNT_IDLE_REBUILD,
    COUNT_SWAPPED_IN,
    COUNT_OVERWRITTEN,
    COUNT_REFUSED_OPENER,
    COUNT_TAKEOVER,
    COUNT_WRONG_PARITY,
    COUNT_NO_INODES,
    COUNT_REMOUNT,
    COUNT_LAGGING,
    COUNT_DEFRAG,
    COUNTERS
};

struct totals {
    uint64_t scenarios, steps, points, crashes, forks;
    uint64_t counts[COUNTERS];
};

struct shape {
    const char *code;
    unsigned data, parity, disks;
};

/* A change of members or of code, which the operator runs again until it is done. */
struct reshape {
    const char *command; /* NULL if there is none */
    unsigned old, new;   /* drives */
    struct shape shape;
};

/* What is known of a pool apart from its drives. Masks are of drives. */
struct knowledge {
    struct shape shape;
    unsigned least_parity; /* of any data; less than the shape's while a restripe is unfinished */
    struct reshape reshape;
    uint32_t listed;                  /* in the config */
    uint32_t lacking;                 /* may lack shards or commits, until a rebuild */
    uint32_t rotten;                  /* may have bad blocks, until a check */
    uint32_t hurt;                    /* a call on it failed */
    bool may_fork;                    /* an epoch may have begun without a majority */
    bool claimed_elsewhere;           /* another machine may have left the pool open */
    bool tight;                       /* the drives are small enough to fill */
    uint64_t *states;                 /* the digest of the model at each commit that was begun */
    size_t state_count, acknowledged; /* the pool may be in none before that one */
};

/* A write that meets a full pool commits what it has done so far, to free space. */
struct write {
    struct item *item; /* NULL unless one is under way */
    const uint8_t *data;
    uint64_t offset;
};

/* A drive as it once was. */
struct backup {
    struct drive *image; /* NULL if there is none */
    unsigned drive;
    bool rotten;
};

/* Drives that are away for a while, however many. */
struct outage {
    uint32_t drives; /* 0 unless one is due or under way */
    unsigned calls;  /* changes that are still made before it; 0 once it has begun */
};

struct scenario {
    const struct plan *plan;
    struct totals *totals;
    uint64_t seed;
    struct rng rng;
    const char *doing;
    unsigned steps; /* that it has begun */

    struct machine *machine;
    struct config *config;
    struct pool *pool; /* NULL while it is closed */
    struct files *files;
    uint64_t reloads;   /* of its catalog, that the model has followed */
    struct pool *rival; /* the first opener, while `pool` is another machine's; or NULL */
    bool writing;
    bool read_only; /* it is mounted read-only */
    bool mounted;   /* it starts writing by itself as soon as it can */
    bool unread;    /* the model is yet to be read from it */
    bool remote;    /* the next open is that machine's */
    struct backup backup;
    struct outage outage;
    uint32_t members;
    struct model model;
    struct write write;
    struct knowledge known;
    bool large;     /* files may have many stripes */
    bool busy;      /* users work during jobs */
    bool rebooting; /* most opens are cut short, each with other drives */
    bool faulted;   /* a call or an allocation has failed since the pool was opened */
    bool blackout;  /* the drives are losing power one after another */
    bool in_job;
    bool waiting;    /* the watch is idling: its rounds would take most of the faults */
    bool may_refuse; /* the job that is running has a reason to refuse */
    bool ended;      /* by a fork that was rightly reported */

    uint64_t point;             /* the last that was passed; in a recovery, its crash point */
    uint64_t fault_point;       /* at which a fault was made, or 0 */
    struct crash_point *points; /* of this step */
    size_t point_count;
};

enum {
    LONGER_THAN_ANY_RETRY_MS = 700000
};

enum need {
    NEED_NOTHING,
    NEED_WRITING,
};

struct step {
    const char *name;
    unsigned weight;
    enum need need;
    void (*take)(struct scenario *scenario);
};

/* Each ends with a step that has no name. */
extern const struct step steps_files[], steps_repair[], steps_reshape[], steps_returns[],
    steps_damage[], steps_openers[], steps_defrag[];

/* ---- scenario.c ---- */

/* Tries the seed's points. A failure prints how to replay it, and ends the process. */
void scenario_run(const struct plan *plan, uint64_t seed, struct totals *totals);
_Noreturn void scenario_fail(const struct scenario *scenario, const char *format, ...)
    PRINTF_LIKE(2, 3);
void scenario_trace(const struct scenario *scenario, const char *format, ...) PRINTF_LIKE(2, 3);
void scenario_trace_call(const struct scenario *scenario, const struct call *call,
                         const char *what);

/* Whether the plan is to try this point of a seed's scenario. */
bool plan_tries(const struct plan *plan, uint64_t seed, uint64_t point);

static inline unsigned scenario_roll(struct scenario *scenario, uint64_t sides)
{
    return rng_roll(&scenario->rng, sides);
}

static inline void scenario_count(const struct scenario *scenario, enum counter counter)
{
    scenario->totals->counts[counter]++;
}

/* ---- session.c: the pool, and what it must hold ---- */

void session_create(struct scenario *scenario);

/* Opens the pool, checks its state, and takes that as the model. False if the scenario ended. */
bool session_open(struct scenario *scenario);

/* Opens the pool without checking it, and returns the error. */
int session_attach(struct scenario *scenario, struct problem *problem);

/* Takes the open pool's state as the model. It must include all that was acknowledged. */
void session_adopt(struct scenario *scenario);

/* Advances the clock by `ms`, and runs one round of the disk watch. */
void session_watch(struct scenario *scenario, uint64_t ms);

/* Lets a few seconds of the watch pass. The pool must then read, and write if it was asked to. */
void session_recover(struct scenario *scenario);

/* Fails the scenario unless that works, or too few disks are sound. */
void session_start_writing(struct scenario *scenario);
void session_commit(struct scenario *scenario);
void session_close(struct scenario *scenario);

/* Reads the whole pool, which must equal the model. */
void session_compare(struct scenario *scenario);

/* Whether a call worked. An error that nothing excuses fails the scenario. */
bool session_worked(struct scenario *scenario, int64_t result);

/* Notes that a commit may come to hold the model as it is now. */
void session_note_state(struct scenario *scenario);

/*
 * Runs a job, and frees the request. Users go on working whenever it pauses. Returns its exit code,
 * or an error that is excused.
 */
int session_job(struct scenario *scenario, json_t *request);

/* Brings known.listed up to date with the config of the open pool. */
void session_note_config(struct scenario *scenario);

/* The members that are here and whole. */
uint32_t session_sound_drives(const struct scenario *scenario);

/* Whether enough members are sound for the pool to write. */
bool session_has_quorum(const struct scenario *scenario);

/* Whether all members are here and whole. */
bool session_is_sound(const struct scenario *scenario);

/* Whether the pool must still have all its data without these drives. */
bool session_can_spare(const struct scenario *scenario, uint32_t drives);

/* ---- steps_repair.c ---- */

void step_rebuild(struct scenario *scenario);
void step_reclaim(struct scenario *scenario);
void step_check(struct scenario *scenario);
void step_unplug(struct scenario *scenario);
void scenario_unplug(struct scenario *scenario, unsigned drive);

/* A listed drive that is plugged in and that the pool can do without, or MACHINE_DRIVES. */
unsigned scenario_pick_victim(struct scenario *scenario);

/* ---- steps_returns.c ---- */

/* Counts a change towards an outage that is due. Returns whether that took the call's drive. */
bool outage_strikes(struct scenario *scenario, const struct call *call);

/* Brings the drives back if a change is waiting for them, as nothing else can run meanwhile. */
void outage_end_if_awaited(struct scenario *scenario);

/* ---- steps_damage.c ---- */

void backup_forget(struct scenario *scenario);

/* ---- steps_reshape.c ---- */

void step_compact(struct scenario *scenario);
void step_compact_in_background(struct scenario *scenario);
void step_finish_reshape(struct scenario *scenario);

/* ---- steps_files.c ---- */

void step_write(struct scenario *scenario);
void step_write_and_sync(struct scenario *scenario);
void step_fillers(struct scenario *scenario);
void step_remove(struct scenario *scenario);
void step_remove_all(struct scenario *scenario);

/* ---- crash.c ---- */

void crash_note_point(struct scenario *scenario, unsigned drive);

/* Tries and forgets the step's points. With `for_real`, the scenario goes on from one of them. */
void crash_try_points(struct scenario *scenario, bool for_real);

/* Tries a power cut now. The scenario goes on untouched. */
void crash_try_now(struct scenario *scenario);

/* Brings all disks back, and checks that the pool becomes whole, and then empty. */
void crash_repair_all(struct scenario *scenario);

/* ---- status.c ---- */

/* Checks what `status` says of the open pool, if the plan tries this point. Changes nothing. */
void status_check_claims(struct scenario *scenario);

/* ---- fault.c ---- */

/* Both give the error to fail with, or 0. Only the plan's one point fails. */
int fault_of_call(struct scenario *scenario, const struct call *call);
int fault_of_allocation(struct scenario *scenario);

#endif
