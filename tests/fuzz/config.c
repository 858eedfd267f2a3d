/* Any bytes as mount.conf: refused with a message, or a config within its limits. */
#include <string.h>

#include "codec/xorcodec.h"
#include "fs/base/path.h"
#include "fs/config/config.h"
#include "tests/fuzz/fuzz.h"

static void check_config(const struct config *config)
{
    require(config->disk_count >= 1 && config->disk_count <= DISKS_MAX_MEMBERS);
    require(config->data < XC_MAX_SHARDS && config->parity <= XC_MAX_PARITY && config->timeout);
    for (size_t i = 0; i < config->disk_count; i++) {
        char clean[PATH_MAX];
        require(path_join("/", config->disks[i], clean) == 0);
        require(strcmp(clean, config->disks[i]) == 0);
        for (size_t j = 0; j < config->disk_count; j++)
            require(i == j || !path_within(config->disks[i], config->disks[j]));
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct config config;
    struct problem problem = {0};
    config_init(&config, NULL, &problem);
    path_copy(config.path, "/srv/pool/mount.conf");
    if (config_parse(&config, (const char *)data, size, &problem))
        require(problem.usage && strstr(problem.text, config.path));
    else
        check_config(&config);
    config_free(&config);
    return 0;
}
