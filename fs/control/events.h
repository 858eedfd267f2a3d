/*
 * Tells the administrator of events: through syslog, and through the config's `on_event` program.
 * That is run from a thread of its own, one event at a time, so a slow one holds up no disk.
 * Every call takes NULL for `events`, and then only syslog is told.
 */
#ifndef XORFS_CONTROL_EVENTS_H
#define XORFS_CONTROL_EVENTS_H

#include "fs/config/config.h"

struct events;

/* NULL when out of memory. */
struct events *events_open(void);
void events_configure(struct events *events, const struct config *config);
void events_publish(struct events *events, enum event event, const char *text);

/* Gives the program a few seconds for the events that are still waiting. */
void events_close(struct events *events);

#endif
