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
#ifndef XORFS_SIM_STORY_H
#define XORFS_SIM_STORY_H

#include "fs/base/bytes.h"
#include "fs/care/jobs.h"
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

struct totals {
    uint64_t stories, steps, points, crashes, forks;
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

struct story {
    const struct plan *plan;
    struct totals *totals;
    uint64_t seed;
    struct dice dice;
    const char *doing;

    struct machine *machine;
    struct config config;
    struct pool *pool; /* NULL while it is closed */
    struct files *files;
    bool writing;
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
    bool may_refuse; /* the job that is running has a reason to */
    bool ended;      /* by a fork that was rightly reported */

    uint64_t point;             /* the last that was passed; in an epilogue, the one it follows */
    uint64_t fault_point;       /* at which a fault was made, or 0 */
    struct crash_point *points; /* of this step */
    size_t point_count;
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
extern const struct step steps_files[], steps_care[], steps_reshape[];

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

/* ---- session.c: the pool, and what it owes ---- */

void session_create(struct story *story);

/* Opens the pool, checks its state, and takes that as the model. False if the story has ended. */
bool session_open(struct story *story);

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

/* Whether all members are here and whole. */
bool session_is_sound(const struct story *story);

/* Whether the pool is still owed all its data without these drives. */
bool session_can_spare(const struct story *story, uint32_t drives);

/* ---- steps_care.c ---- */

void step_rebuild(struct story *story);
void step_check(struct story *story);
void step_unplug(struct story *story);
void story_unplug(struct story *story, unsigned drive);

/* ---- steps_reshape.c ---- */

void step_finish_errand(struct story *story);

/* ---- steps_files.c ---- */

void step_write(struct story *story);
void step_remove(struct story *story);
void step_remove_all(struct story *story);

/* ---- crash.c ---- */

void crash_note_point(struct story *story, unsigned drive);

/* Tries and forgets the step's points. With `for_real`, the story goes on from one of them. */
void crash_try_points(struct story *story, bool for_real);

/* Tries a power cut now. The story goes on untouched. */
void crash_try_now(struct story *story);

/* Brings all disks back, and checks that the pool becomes whole, and then empty. */
void crash_mend_all(struct story *story);

/* ---- fault.c ---- */

/* Both give the error to fail with, or 0. Only the plan's one point fails. */
int fault_of_call(struct story *story, const struct call *call);
int fault_of_allocation(struct story *story);

#endif
