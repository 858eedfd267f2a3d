/* The release that these programs belong to. The packaging reads it from here too. */
#ifndef XORFS_TOOLS_VERSION_H
#define XORFS_TOOLS_VERSION_H

#define XORFS_VERSION "0.1.0"

#endif
