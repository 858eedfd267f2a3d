/*
 * A story is the life of one pool, told by a seed: random steps, each made on the pool and on a
 * model, with crashes and lost disks among them.
 *
 * Before each call that changes a drive, the story notes a crash point. After the step, each point
 * gets an `epilogue`: a story of its own that starts from those drives after a power cut, takes
 * disks away, and must find the pool in one of the states since the last acknowledged commit.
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

enum happening {
    TALLY_STATUS,
    TALLY_OUTAGE,
    TALLY_OUTAGE_OF_ALL,
    TALLY_OUTAGE_IN_A_CALL,
    TALLY_OUTAGE_AWAITED,
    TALLY_EARLY_OPEN,
    TALLY_RELOAD,
    TALLY_IDLE_REBUILD,
    TALLY_SWAPPED_IN,
    TALLY_OVERWRITTEN,
    TALLY_REFUSED_OPENER,
    TALLY_TAKEOVER,
    TALLY_WRONG_PARITY,
    TALLY_NO_INODES,
    TALLY_REMOUNT,
    TALLIES
};

struct totals {
    uint64_t stories, steps, points, crashes, forks;
    uint64_t tallies[TALLIES];
};

struct shape {
    const char *code;
    unsigned data, parity, disks;
};

/* A change of members or of code, which the operator runs again until it is done. */
struct errand {
    const char *command; /* NULL if there is none */
    unsigned old, new;   /* drives */
    struct shape shape;
};

/* What is known of a pool apart from its drives. Masks are of drives. */
struct knowledge {
    struct shape shape;
    unsigned least_parity; /* of any data; less than the shape's while a restripe is unfinished */
    struct errand errand;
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

struct story {
    const struct plan *plan;
    struct totals *totals;
    uint64_t seed;
    struct dice dice;
    const char *doing;

    struct machine *machine;
    struct config *config;
    struct pool *pool; /* NULL while it is closed */
    struct files *files;
    bool writing;
    bool read_only;     /* it is mounted so */
    bool mounted;       /* it starts writing by itself as soon as it can */
    uint64_t reloads;   /* of its catalog, that the model has followed */
    bool unread;        /* the model is yet to be read from it */
    struct pool *rival; /* the first opener, while `pool` is another machine's; or NULL */
    bool remote;        /* the next open is that machine's */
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
    bool waiting;    /* rounds of the watch repeat, and would have most of the faults */
    bool may_refuse; /* the job that is running has a reason to */
    bool ended;      /* by a fork that was rightly reported */

    uint64_t point;             /* the last that was passed; in an epilogue, the one it follows */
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
    void (*take)(struct story *story);
};

/* Each ends with a step that has no name. */
extern const struct step steps_files[], steps_care[], steps_reshape[], steps_returns[],
    steps_damage[], steps_openers[];

/* ---- story.c ---- */

/* Tries the seed's points. A failure prints how to replay it, and ends the process. */
void story_tell(const struct plan *plan, uint64_t seed, struct totals *totals);
_Noreturn void story_fail(const struct story *story, const char *format, ...) PRINTF_LIKE(2, 3);
void story_trace(const struct story *story, const char *format, ...) PRINTF_LIKE(2, 3);
void story_trace_call(const struct story *story, const struct call *call, const char *what);

/* Whether the plan is to try this point of a seed's story. */
bool plan_tries(const struct plan *plan, uint64_t seed, uint64_t point);

static inline unsigned story_roll(struct story *story, uint64_t sides)
{
    return dice_roll(&story->dice, sides);
}

static inline void story_count(const struct story *story, enum happening happening)
{
    story->totals->tallies[happening]++;
}

/* ---- session.c: the pool, and what it owes ---- */

void session_create(struct story *story);

/* Opens the pool, checks its state, and takes that as the model. False if the story has ended. */
bool session_open(struct story *story);

/* Only opens it, and gives the error. */
int session_attach(struct story *story, struct problem *problem);

/* Takes the open pool's state as the model. It must be one that is owed. */
void session_adopt(struct story *story);

/* One round of the watch, after so long. */
void session_watch(struct story *story, uint64_t ms);

/* Lets a few seconds of the watch pass. The pool must then read, and write if it was asked to. */
void session_recover(struct story *story);

/* Fails the story unless that works, or too few disks are sound. */
void session_start_writing(struct story *story);
void session_commit(struct story *story);
void session_close(struct story *story);

/* Reads the whole pool, which must equal the model. */
void session_compare(struct story *story);

/* Whether a call worked. An error that nothing excuses fails the story. */
bool session_worked(struct story *story, int64_t result);

/* Notes that a commit may come to hold the model as it is now. */
void session_note_state(struct story *story);

/*
 * Runs a job, and frees the request. Users go on working whenever it pauses. Returns its exit code,
 * or an error that is excused.
 */
int session_job(struct story *story, json_t *request);

/* Brings known.listed up to date with the config of the open pool. */
void session_note_config(struct story *story);

/* The members that are here and whole. */
uint32_t session_sound_drives(const struct story *story);

/* Whether enough of them are for writing. */
bool session_has_quorum(const struct story *story);

/* Whether all members are here and whole. */
bool session_is_sound(const struct story *story);

/* Whether the pool is still owed all its data without these drives. */
bool session_can_spare(const struct story *story, uint32_t drives);

/* ---- steps_care.c ---- */

void step_rebuild(struct story *story);
void step_reclaim(struct story *story);
void step_check(struct story *story);
void step_unplug(struct story *story);
void story_unplug(struct story *story, unsigned drive);

/* A listed drive that is plugged in and that the pool can do without, or MACHINE_DRIVES. */
unsigned story_pick_victim(struct story *story);

/* ---- steps_returns.c ---- */

/* Counts a change towards an outage that is due. Returns whether that took the call's drive. */
bool outage_strikes(struct story *story, const struct call *call);

/* Brings the drives back if a change is waiting for them, as nothing else can run meanwhile. */
void outage_end_if_awaited(struct story *story);

/* ---- steps_damage.c ---- */

void backup_forget(struct story *story);

/* ---- steps_reshape.c ---- */

void step_compact(struct story *story);
void step_compact_in_background(struct story *story);
void step_finish_errand(struct story *story);

/* ---- steps_files.c ---- */

void step_write(struct story *story);
void step_write_and_sync(struct story *story);
void step_crowd(struct story *story);
void step_remove(struct story *story);
void step_remove_all(struct story *story);

/* ---- crash.c ---- */

void crash_note_point(struct story *story, unsigned drive);

/* Tries and forgets the step's points. With `for_real`, the story goes on from one of them. */
void crash_try_points(struct story *story, bool for_real);

/* Tries a power cut now. The story goes on untouched. */
void crash_try_now(struct story *story);

/* Brings all disks back, and checks that the pool becomes whole, and then empty. */
void crash_repair_all(struct story *story);

/* ---- truth.c ---- */

/* Checks what `status` says of the open pool, if the plan tries this point. Changes nothing. */
void truth_check(struct story *story);

/* ---- fault.c ---- */

/* Both give the error to fail with, or 0. Only the plan's one point fails. */
int fault_of_call(struct story *story, const struct call *call);
int fault_of_allocation(struct story *story);

#endif
