/* The kernels for any processor. */
#include "prelude.h"

#define BACKEND rr_portable
#define BACKEND_NAME "portable"
#include "vec/portable.h"
#include "kernels/all.h"
