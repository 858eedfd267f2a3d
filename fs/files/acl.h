/*
 * POSIX ACLs, in the form that Linux gives them as extended attributes. The kernel enforces them;
 * the filesystem keeps them and the mode in step.
 */
#ifndef XORFS_FILES_ACL_H
#define XORFS_FILES_ACL_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define ACL_ACCESS_NAME "system.posix_acl_access"
#define ACL_DEFAULT_NAME "system.posix_acl_default"

/* The other calls take only a valid ACL. */
bool acl_is_valid(const uint8_t *acl, size_t size);

/* Whether it says more than a mode can. */
bool acl_is_extended(size_t size);

/* The nine permission bits that stand for it. */
uint32_t acl_permissions(const uint8_t *acl, size_t size);
void acl_set_permissions(uint8_t *acl, size_t size, uint32_t mode);

#endif
