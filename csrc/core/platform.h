/* What differs between processors and compilers. */
#ifndef RR_PLATFORM_H
#define RR_PLATFORM_H

#if defined(__MINGW32__) && !defined(__clang__)
/* GCC for Windows spills AVX registers to a stack that is not aligned for them (its bug 54412). */
#elif (defined(__x86_64__) || defined(_M_X64)) && !defined(_M_ARM64EC)
#define RR_X86
#elif defined(__aarch64__) || defined(_M_ARM64)
#define RR_ARM
#endif

#if defined(RR_COMPACT) /* forces nothing, which halves the time to compile */
#define INLINE static inline
#define UNROLL
#define PREFETCH(address, bytes) ((void)0)
#elif defined(_MSC_VER)
#define INLINE static __forceinline
#define UNROLL
#define PREFETCH(address, bytes) ((void)0)
#else
#define INLINE static inline __attribute__((always_inline))
#define UNROLL _Pragma("GCC unroll 16")
#define PREFETCH(address, bytes) __builtin_prefetch((void *)((uintptr_t)(address) + (bytes)), 0, 2)
#endif

#define MOST_LANES 8 /* doubles in the widest vector */

#endif
