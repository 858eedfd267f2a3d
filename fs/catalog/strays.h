#include "fs/catalog/segments.h"
