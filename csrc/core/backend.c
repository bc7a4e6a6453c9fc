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
count_loops passes;

#ifdef RR_X86
/* What the processor has, and which registers the system saves when it switches tasks. */
typedef struct {
    unsigned leaf1, leaf7, saved;
} features;

static int has_all(unsigned bits, unsigned wanted) { return (bits & wanted) == wanted; }

static features find_features(void)
{
    unsigned leaf0[4] = {0}, leaf1[4] = {0}, leaf7[4] = {0}, saved = 0;
    const unsigned osxsave = 1u << 27;
#ifdef _MSC_VER
    __cpuidex((int *)leaf0, 0, 0);
    __cpuidex((int *)leaf1, 1, 0);
    __cpuidex((int *)leaf7, 7, 0);
#else
    __get_cpuid_count(0, 0, leaf0, leaf0 + 1, leaf0 + 2, leaf0 + 3);
    __get_cpuid_count(1, 0, leaf1, leaf1 + 1, leaf1 + 2, leaf1 + 3);
    __get_cpuid_count(7, 0, leaf7, leaf7 + 1, leaf7 + 2, leaf7 + 3);
#endif
    if (leaf0[0] < 7 || !has_all(leaf1[2], osxsave))
        return (features){0};
#if defined(_MSC_VER) && !defined(__clang__)
    saved = (unsigned)_xgetbv(0);
#else
    __asm__("xgetbv" : "=a"(saved) : "c"(0) : "edx");
#endif
    return (features){leaf1[2], leaf7[1], saved};
}

static int has_avx2(features found)
{
    const unsigned fma_avx = 1u << 12 | 1u << 28, avx2 = 1u << 5, xmm_ymm = 0x06;
    return has_all(found.leaf1, fma_avx) && has_all(found.leaf7, avx2) &&
           has_all(found.saved, xmm_ymm);
}

static int has_avx512(features found)
{
#ifdef RR_EMULATE_AVX512
    (void)found;
    return 1;
#else
    const unsigned f_dq_vl = 1u << 16 | 1u << 17 | 1u << 31, masks_zmm = 0xe0;
    return has_avx2(found) && has_all(found.leaf7, f_dq_vl) && has_all(found.saved, masks_zmm);
#endif
}
#endif

/* The back ends that this processor runs, from the fastest, and then NULL. */
static const backend *available(size_t index)
{
    const backend *list[3];
    size_t count = 0;
#if defined(RR_X86)
    const features found = find_features();
    if (has_avx512(found))
        list[count++] = &avx512_backend;
    if (has_avx2(found))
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
            passes = *found->passes;
            return found->name;
        }
    return NULL;
}
