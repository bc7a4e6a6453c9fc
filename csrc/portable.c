/* The kernels for any processor. */
#define RR_COMPACT 1
#include "prelude.h"

#define BACKEND rr_portable
#define BACKEND_NAME "portable"
#include "vec/portable.h"
#include "kernels/all.h"
