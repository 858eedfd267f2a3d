#include "fs/base/report.h"

#include <stdarg.h>
#include <stdio.h>

void problem_describe(struct problem *problem, bool usage, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(problem->text, sizeof problem->text, format, arguments);
    va_end(arguments);
    problem->usage = usage;
}

void report(const struct listener *listener, enum event event, const char *format, ...)
{
    if (!listener->hear)
        return;
    char text[2048];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    listener->hear(listener->context, event, text);
}
