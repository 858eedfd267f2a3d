#include "fs/catalog/internal.h"
