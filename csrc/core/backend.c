/* Chooses the instruction set. */
#include "core/rules.h"
#include "simd/backend.h"

#if defined(RR_X86) && defined(_MSC_VER)
#include <intrin.h>
#elif defined(RR_X86)
#include <cpuid.h>
#endif

hot_loops hot;
bulk_loops bulk;

#ifdef RR_X86
static int has_avx2(void)
{
    unsigned leaf1[4] = {0}, leaf7[4] = {0}, saved = 0;
    const unsigned fma_osxsave_avx = 1u << 12 | 1u << 27 | 1u << 28;
#ifdef _MSC_VER
    __cpuidex((int *)leaf1, 1, 0);
    __cpuidex((int *)leaf7, 7, 0);
#else
    __get_cpuid_count(1, 0, leaf1, leaf1 + 1, leaf1 + 2, leaf1 + 3);
    __get_cpuid_count(7, 0, leaf7, leaf7 + 1, leaf7 + 2, leaf7 + 3);
#endif
    if ((leaf1[2] & fma_osxsave_avx) != fma_osxsave_avx || !(leaf7[1] & 1u << 5))
        return 0;
        /* The system must also save the wide registers when it switches tasks. */
#if defined(_MSC_VER) && !defined(__clang__)
    saved = (unsigned)_xgetbv(0);
#else
    __asm__("xgetbv" : "=a"(saved) : "c"(0) : "edx");
#endif
    return (saved & 6) == 6;
}
#endif

/* The back ends that this processor runs, from the fastest, and then NULL. */
static const backend *available(size_t index)
{
    const backend *list[3];
    size_t count = 0;
#if defined(RR_X86)
    if (has_avx2())
        list[count++] = &avx2_backend;
#elif defined(RR_ARM)
    list[count++] = &neon_backend;
#endif
    list[count++] = &portable_backend;
    return index < count ? list[index] : NULL;
}

const char *rr_backend(size_t index)
{
    const backend *found = available(index);
    return found ? found->name : NULL;
}

const char *rr_init(const char *name)
{
    const backend *found;
    for (size_t i = 0; (found = available(i)); i++)
        if (!name || !strcmp(name, found->name)) {
            make_rules(&rr_rule);
            hot = *found->hot;
            bulk = *found->bulk;
            return found->name;
        }
    return NULL;
}
