/* What every backend includes before it turns on its instruction set. */
#include <float.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "rules.h"
#include "vec/platform.h"
