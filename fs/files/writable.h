/* Declared in files.h. */
#include "fs/files/files.h"
