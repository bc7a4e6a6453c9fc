/* Works out the quadrature rules, and chooses the instruction set. */
#include <math.h>

#include "rules.h"
#include "vec/platform.h"

#if defined(RR_X86) && defined(_MSC_VER)
#include <intrin.h>
#elif defined(RR_X86)
#include <cpuid.h>
#endif

extern const rr_kernels rr_portable, rr_avx2, rr_neon;

rr_rules rr_rule;

static double legendre(int degree, double x)
{
    double before = 0, now = 1;
    for (int k = 0; k < degree; k++) {
        double next = ((2 * k + 1) * x * now - k * before) / (k + 1);
        before = now;
        now = next;
    }
    return now;
}

static void gauss_legendre(int count, double *node, double *weight)
{
    for (int j = 0; j < count; j++) {
        double x = -cos(acos(-1.0) * (j + 0.75) / (count + 0.5)), slope = 1;
        for (int step = 0; step < 8; step++) {
            slope = count * (legendre(count - 1, x) - x * legendre(count, x)) / (1 - x * x);
            x -= legendre(count, x) / slope;
        }
        node[j] = (1 + x) / 2;
        weight[j] = 1 / ((1 - x * x) * slope * slope);
    }
}

static double lagrange(const double *node, int j, double x)
{
    double value = 1;
    for (int k = 0; k < RR_NODES; k++)
        if (k != j)
            value *= (x - node[k]) / (node[j] - node[k]);
    return value;
}

static void make_rules(rr_rules *rule)
{
    gauss_legendre(RR_NODES, rule->node, rule->weight);
    gauss_legendre(RR_SURVIVAL_NODES, rule->survival_node, rule->survival_weight);
    for (int j = 0; j < RR_NODES; j++) {
        double x = rule->node[j];
        rule->barycentric[j] = (j % 2 ? -1 : 1) * sqrt(x * (1 - x) * rule->weight[j]);
        for (int k = 0; k < RR_TAIL; k++)
            rule->tail[k][j] = legendre(RR_NODES - 1 - k, 2 * x - 1);
        for (int half = 0; half < 2; half++) {
            rule->end[half][j] = lagrange(rule->node, j, half);
            for (int k = 0; k < RR_NODES; k++)
                rule->halve[half][j][k] = lagrange(rule->node, j, (half + rule->node[k]) / 2);
        }
    }
}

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

const rr_kernels *rr_init(int portable)
{
    make_rules(&rr_rule);
#if defined(RR_X86)
    return !portable && has_avx2() ? &rr_avx2 : &rr_portable;
#elif defined(RR_ARM)
    return portable ? &rr_portable : &rr_neon;
#else
    (void)portable;
    return &rr_portable;
#endif
}
