/* Prints, for each kernel, its vector operations and its time for one item, and the time of one
 * fused multiply-add at the core's peak rate. For AVX2 only.
 *
 * The operations are counted by a third backend: the portable one, with a counter in each. */
#define RR_COMPACT 1
#include <immintrin.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#define LANES 4
#include "simd/vec.h"

static double operations;
static void count_one(void) { operations++; }
#define vadd(...) (count_one(), vadd(__VA_ARGS__))
#define vsub(...) (count_one(), vsub(__VA_ARGS__))
#define vmul(...) (count_one(), vmul(__VA_ARGS__))
#define vdiv(...) (count_one(), vdiv(__VA_ARGS__))
#define vmin(...) (count_one(), vmin(__VA_ARGS__))
#define vmax(...) (count_one(), vmax(__VA_ARGS__))
#define vless(...) (count_one(), vless(__VA_ARGS__))
#define vfma(...) (count_one(), vfma(__VA_ARGS__))
#define vsqrt(...) (count_one(), vsqrt(__VA_ARGS__))
#include "simd/bulk/table.h"
#include "simd/loops/table.h"

enum { SIZE = 8192, SHOTS = 210, TIMES = 100, GRID = RR_SURVIVAL_NODES + 2 };

static double in[8 * SIZE], kelvin[SIZE], seconds[SIZE], output[RR_SUMMARY * SIZE];
static int64_t counts[8 * SIZE];
static rr_model deep = {.curve = {.depth = 290e-6, .omega2 = 6.06e10},
                        .loading = RR_POISSON,
                        .baseline = 1.65,
                        .log_low = -11.14,
                        .log_high = -8.99,
                        .longest_time = 0.1,
                        .most_count = 1e15,
                        .most_mean = 2e4};

/* Each job returns how many items it did. */
static double lambert_job(void)
{
    rr_lambert_w(in, output, SIZE);
    return SIZE;
}

static double fraction_job(void)
{
    rr_fraction(&deep.curve, kelvin, seconds, output, SIZE, 1, 1);
    return SIZE;
}

static double trajectory_job(void)
{
    const rr_beam beam = {{1, 1}, {8, 8}, {1e-3, 0, 0}};
    static double radii[1024], reach[SIZE];
    for (size_t i = 0; i < 1024; i++)
        radii[i] = i ? 1.01 * radii[i - 1] : 1e-3;
    const rr_ladder ladder = {radii, radii, 1024, 1};
    rr_trajectories(&beam, in, SIZE / 2, &ladder, 0, reach, output);
    return 11 * SIZE / 2; /* the first rung, and ten halvings */
}

static double step_job(rr_loading loading)
{
    static double times[TIMES + 1], cumulative[TIMES + 1][12], taken[SHOTS];
    int32_t choices[SHOTS], chosen[SHOTS];
    int64_t atoms[SHOTS], trials[SHOTS];
    rr_fraction(&deep.curve, kelvin, seconds, output, TIMES + 1, 1, 1);
    for (int i = 0; i <= TIMES; i++) {
        double f = output[i % TIMES], chance = exp(-1.65 * f), sum = 0;
        times[i] = seconds[i % TIMES];
        for (int n = 0; n < 12; chance *= 1.65 * f / ++n)
            cumulative[i][n] = loading <= RR_POISSON_UNKNOWN ? sum += chance : n ? 1 : 1 - 0.95 * f;
    }
    for (int i = 0; i < SHOTS; i++)
        choices[i] = RR_ASK, trials[i] = 1;
    rr_model model = deep;
    model.loading = loading;
    rr_posterior *p = rr_create(&model, times, TIMES);
    for (int run = 0; run < 10; run++)
        rr_simulate(p,
                    &(rr_experiment){.times = times,
                                     .count = TIMES + 1,
                                     .cumulative = cumulative[0],
                                     .outcomes = 12,
                                     .choices = choices},
                    in + run * SHOTS, 0, SHOTS,
                    &(rr_run){.chosen = chosen, .times = taken, .atoms = atoms, .trials = trials});
    rr_destroy(p);
    return 10 * SHOTS;
}

static double known_job(void) { return step_job(RR_POISSON); }
static double unknown_job(void) { return step_job(RR_POISSON_UNKNOWN); }
static double survival_job(void) { return step_job(RR_SINGLE_UNKNOWN); }

static double archive_job(void)
{
    const double times[] = {0, 5e-6, 10e-6, 20e-6, 30e-6, 50e-6, 70e-6, 100e-6};
    const int64_t trials[] = {60, 30, 30, 30, 30, 30, 30, 30};
    double places[GRID] = {[GRID - 1] = 1}, weights[GRID][RR_GRID_SUMS] = {{0}};
    for (int j = 1; j < GRID - 1; j++) /* without the polynomials, every run passes as resolved */
        for (int power = 0; power < 3; power++) {
            places[j] = rr_rule.survival_node[j - 1];
            weights[j][power] = rr_rule.survival_weight[j - 1] * pow(2 * places[j] - 1, power);
        }
    rr_posterior *p = rr_create(&deep, times, 8);
    rr_summarise_runs(p, &(rr_archive){times, counts, trials, SIZE, 8, 0, 0},
                      &(rr_grid){.nodes = places, .weights = weights[0], .count = GRID}, output);
    rr_destroy(p);
    return SIZE;
}

__attribute__((target("avx2,fma"))) static double peak_job(void)
{
    __m256d sums[12], x = _mm256_set1_pd(in[0]);
    for (int j = 0; j < 12; j++)
        sums[j] = _mm256_loadu_pd(in + j);
    for (int i = 0; i < 10 * SIZE; i++) {
#pragma GCC unroll 12
        for (int j = 0; j < 12; j++)
            sums[j] = _mm256_fmadd_pd(sums[j], x, x);
    }
    for (int j = 0; j < 12; j++)
        _mm256_storeu_pd(output + 4 * j, sums[j]);
    return 120 * SIZE;
}

int main(void)
{
    rr_init("avx2");
    const int64_t means[] = {99, 48, 41, 25, 16, 8, 5, 3};
    for (int i = 0; i < 8 * SIZE; i++) {
        in[i] = (rand() + 1.0) / (RAND_MAX + 2.0);
        counts[i] = means[i % 8] + llround((in[i] - 0.5) * sqrt(12.0 * (double)means[i % 8]));
    }
    for (int i = 0; i < SIZE; i++)
        kelvin[i] = 40e-6, seconds[i] = 2e-6 * (i % TIMES);
    struct {
        const char *name;
        double (*run)(void), best;
    } jobs[] = {{"peak", peak_job, 1},
                {"lambert_w", lambert_job, 1},
                {"fraction", fraction_job, 1},
                {"a trajectory", trajectory_job, 1},
                {"step, lambda known", known_job, 1},
                {"step, lambda unknown", unknown_job, 1},
                {"step, survival unknown", survival_job, 1},
                {"a run of 8 shared times", archive_job, 1}};
    for (int round = 0; round < 100; round++)
        for (int i = 0; i < COUNT(jobs); i++) {
            clock_t start = clock();
            double items = jobs[i].run();
            jobs[i].best = least(jobs[i].best, (double)(clock() - start) / CLOCKS_PER_SEC / items);
        }
    hot = HOT, bulk = BULK;
    for (int i = 0; i < COUNT(jobs); i++) {
        operations = 0;
        double items = jobs[i].run();
        printf("%s\t%g\t%g\n", jobs[i].name, operations / items, jobs[i].best);
    }
    return 0;
}
