/* The kernels for 64-bit ARM, where NEON is always present. */
#include "prelude.h"

#ifdef RR_ARM
#include <arm_neon.h>

#define BACKEND rr_neon
#define BACKEND_NAME "neon"
#include "vec/neon.h"
#include "kernels/all.h"
#endif
