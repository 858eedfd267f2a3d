/*
 * Reports events to the administrator: through syslog, and through the config's `on_event` program.
 * A separate thread runs that program, for one event at a time, so a slow program holds up no I/O.
 * Every function accepts NULL for `events`, and then only syslog is used.
 */
#ifndef XORFS_CONTROL_EVENTS_H
#define XORFS_CONTROL_EVENTS_H

#include "fs/config/config.h"

struct events;

/* NULL when out of memory. */
struct events *events_open(void);
void events_configure(struct events *events, const struct config *config);
/* May be called with the pool's locks held. The program misses events while the queue is full. */
void events_publish(struct events *events, enum event event, const char *text);

/* Gives the program a few seconds for the events that are still queued, and frees `events`. */
void events_close(struct events *events);

#endif
