/* `status` in Prometheus's text format, for node_exporter's text collector. */
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "fs/base/bytes.h"
#include "fs/base/text.h"
#include "tools/xorfs/cli.h"

static void print_label(const char *name, const char *value)
{
    char *printable = text_printable(value);
    printf(",%s=\"", name);
    for (const char *at = printable; at && *at; at++)
        printf("%s%c", *at == '"' || *at == '\\' ? "\\" : "", *at);
    putchar('"');
    free(printable);
}

static void print_heading(const char *name, const char *type, const char *help)
{
    printf("# HELP xorfs_%s %s\n# TYPE xorfs_%s %s\n", name, help, name, type);
}

/* `disk` and `label` may be NULL. */
static void print_name(const json_t *status, const char *name, const json_t *disk,
                       const char *label, const char *label_value)
{
    printf("xorfs_%s{pool=\"%s\"", name, field_text(status, "pool"));
    if (disk)
        print_label("disk", field_text(disk, "path"));
    if (label)
        print_label(label, label_value);
    printf("} ");
}

static void print_sample(const json_t *status, const char *name, const json_t *disk,
                         const char *label, const char *label_value, uint64_t value)
{
    print_name(status, name, disk, label, label_value);
    printf("%" PRIu64 "\n", value);
}

static void print_gauge(const json_t *status, const char *name, const char *help, uint64_t value)
{
    print_heading(name, "gauge", help);
    print_sample(status, name, NULL, NULL, NULL, value);
}

static void print_disk_metrics(const json_t *status, const json_t *disks)
{
    static const char *const states[] = {"online", "missing", "failed", "stale", "rebuilding"};
    static const char *const errors[] = {"read", "write", "checksum"};
    size_t index;
    const json_t *disk;
    print_heading("disk_state", "gauge", "1 for the state that the disk is in.");
    json_array_foreach (disks, index, disk) {
        for (size_t i = 0; i < COUNT(states); i++)
            print_sample(status, "disk_state", disk, "state", states[i],
                         strcmp(field_text(disk, "state"), states[i]) == 0);
    }
    print_heading("disk_used_bytes", "gauge", "Shards and catalog on the disk.");
    json_array_foreach (disks, index, disk)
        print_sample(status, "disk_used_bytes", disk, NULL, NULL, field_number(disk, "used"));
    print_heading("disk_free_bytes", "gauge", "Free space on the disk.");
    json_array_foreach (disks, index, disk)
        print_sample(status, "disk_free_bytes", disk, NULL, NULL, field_number(disk, "free"));
    print_heading("disk_slow", "gauge", "1 if reads go round the disk, because it is slow.");
    json_array_foreach (disks, index, disk)
        print_sample(status, "disk_slow", disk, NULL, NULL,
                     json_is_true(json_object_get(disk, "slow")));
    print_heading("disk_latency_seconds", "gauge", "How long the disk's recent calls took.");
    json_array_foreach (disks, index, disk) {
        const json_t *latency = json_object_get(disk, "latency_ms");
        if (!json_is_number(latency))
            continue;
        print_name(status, "disk_latency_seconds", disk, NULL, NULL);
        printf("%.6f\n", json_number_value(latency) / 1000);
    }
    print_heading("disk_errors_total", "counter", "Errors that the disk has had.");
    json_array_foreach (disks, index, disk) {
        for (size_t i = 0; i < COUNT(errors); i++)
            print_sample(status, "disk_errors_total", disk, "kind", errors[i],
                         field_number(json_object_get(disk, "errors"), errors[i]));
    }
}

void print_metrics(const json_t *result, const char *pool, int code)
{
    static const char *const states[] = {"healthy", "degraded", "damaged"};
    (void)pool, (void)code;
    print_heading("state", "gauge", "1 for the state that the pool is in.");
    for (size_t i = 0; i < COUNT(states); i++)
        print_sample(result, "state", NULL, "state", states[i],
                     strcmp(field_text(result, "state"), states[i]) == 0);
    print_gauge(result, "tolerance", "How many more disks may fail.",
                field_number(result, "tolerance"));
    if (json_object_get(result, "writable"))
        print_gauge(result, "writable", "1 if the pool takes changes.",
                    json_is_true(json_object_get(result, "writable")));
    print_gauge(result, "lost_files", "Files with data that cannot be read.",
                json_array_size(json_object_get(result, "lost_files")));
    print_gauge(result, "degraded_segments", "Segments that lack a shard.",
                field_number(result, "degraded_segments"));
    print_gauge(result, "used_bytes", "Data in files.", field_number(result, "used"));
    print_gauge(result, "available_bytes", "Data that still fits.",
                field_number(result, "available"));
    print_gauge(result, "last_check_timestamp_seconds", "When fsck last ran to its end, or 0.",
                field_number(result, "last_check"));
    print_disk_metrics(result, json_object_get(result, "disks"));
}
