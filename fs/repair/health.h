#include "fs/repair/lost_pages.h"
