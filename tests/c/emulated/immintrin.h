/* Stands in for the compiler's header, with SIMDe's plain C for each intrinsic. */
#pragma once
#pragma GCC system_header
#define SIMDE_ENABLE_NATIVE_ALIASES
#define SIMDE_NO_NATIVE
#include <simde/x86/avx512.h>

typedef simde__mmask8 __mmask8;
