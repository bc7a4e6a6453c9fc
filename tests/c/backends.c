/* Runs every kernel on the back end that is named, or the fastest, and on the portable one,
 * and compares them. It needs no Python, so it serves the sanitisers and the emulator. Arrays have
 * odd lengths, start off a vector's alignment, and end where their allocation does. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "rr.h"
#include "rr_counts.h"
#include "core/rules.h"

enum { CANDIDATES = 13, POINTS = 19, RUNS = 21, SHOTS = 601, MODELS = 12, MOST_RESULTS = 1 << 17 };

typedef struct {
    const char *what;
    double value, tolerance;
} result;

static result results[2][MOST_RESULTS], *next;
static void *owned[1024];
static size_t owned_count;
static uint64_t seed;

static void require(int good, const char *what)
{
    if (!good) {
        printf("failed: %s\n", what);
        exit(1);
    }
}

static double uniform(void)
{
    seed = seed * 6364136223846793005u + 1442695040888963407u;
    return (double)(seed >> 11) / 9007199254740992.0;
}

/* Room for doubles or 64-bit integers, 8 bytes past malloc's alignment. */
static void *array(size_t count)
{
    double *memory = owned[owned_count++] = calloc(count + 1, sizeof(double));
    require(memory != NULL, "memory");
    return memory + 1;
}

static double *spread(size_t count, double low, double high)
{
    double *values = array(count);
    for (size_t i = 0; i < count; i++)
        values[i] =
            exp(log(low) + (log(high) - log(low)) * ((double)i + uniform()) / (double)count);
    return values;
}

/* The tolerance is relative to the largest of the values. */
static void keep(const char *what, const double *values, size_t count, double tolerance)
{
    double largest = 0;
    for (size_t i = 0; i < count; i++)
        largest = fmax(largest, fabs(values[i]));
    for (size_t i = 0; i < count; i++)
        *next++ = (result){what, values[i], tolerance * largest};
}

static int decay(void *context, const double *kelvin, const double *times, size_t count, double *f)
{
    (void)context;
    for (size_t i = 0; i < count * RR_NODES; i++)
        f[i] = 1 / (1 + 1e9 * kelvin[i % RR_NODES] * times[i / RR_NODES]);
    return 0;
}

static rr_curve make_curve(rr_curve_kind kind)
{
    rr_curve curve = {.kind = kind, .depth = 290e-6, .omega2 = 6e10, .callback = decay};
    double *log_times = array(3), *c = array(3 * 5 * 16);
    curve.spline = (rr_spline){log_times, c, 3, 5, -16, 2};
    for (int i = 0; i < 3; i++) {
        log_times[i] = -16 + 3 * i;
        for (int j = 0; j < 5; j++, c += 16) /* the same curve as decay, near enough */
            c[0] = 11.3 - 3 * i - 2 * j, c[1] = -2, c[4] = -1;
    }
    return curve;
}

static void plain_arrays(void)
{
    const size_t lengths[] = {1, 3, 127, 129, 1001};
    for (int i = 0; i < 5; i++) {
        size_t n = lengths[i];
        double *out = array(n), *x = spread(n, 1e-300, 1e300), summary[2];
        require(!rr_lambert_w(x, out, n), "lambert_w");
        for (size_t j = 0; j < n; j++)
            keep("lambert_w", out + j, 1, 1e-15);
        x[n - 1] = NAN;
        require(rr_lambert_w(x, out, n) == RR_OUT_OF_DOMAIN, "lambert_w of NaN");
        for (rr_curve_kind kind = RR_ANALYTIC; kind <= RR_SPLINE; kind++) {
            rr_curve curve = make_curve(kind);
            require(
                !rr_fraction(&curve, spread(n, 1e-8, 1e-2), spread(n, 1e-8, 1e-2), out, n, 1, 1),
                "fraction");
            keep("fraction", out, n, 1e-13);
        }
        double *error = array(n);
        rr_kelvin(spread(n, 1, 9), spread(n, 1, 9), n, out, error);
        keep("kelvin", error, n, 1e-15);
        rr_moments(spread(n, 1, 3), spread(n, 1, 9), n, out, summary);
        keep("moments", summary, 2, 1e-13);
    }
    for (int oval = 0; oval < 2; oval++) {
        rr_beam beam = {{1, 1 + oval}, {8, 8 + oval}, {1e-3, 0, 1e-4}};
        double *rays = array(13 * 96), *radii = array(64), *reach = array(96), *bound = array(7);
        for (size_t i = 0; i < 13 * 96; i++)
            rays[i] = (uniform() - 0.5) * (i < 6 * 96 ? 0.05 : 1);
        for (size_t i = 0; i < 64; i++)
            radii[i] = 1e-3 * pow(1.13, (double)i);
        const rr_ladder ladder = {radii, spread(64 * 7, 0.1, 2), 64, 7};
        for (int time = 0; time < 100; time = 3 * time + 3) {
            rr_trajectories(&beam, rays, 96, &ladder, time, reach, bound);
            keep("trajectories", bound, 7, 1e-13);
        }
    }
}

/* Any rule that is right will do: the panels' own, between two bounds. */
static rr_grid make_grid(rr_loading loading)
{
    double *nodes = array(RR_NODES + 2), *weights = array((RR_NODES + 2) * RR_GRID_SUMS);
    nodes[RR_NODES + 1] = 1;
    for (int j = 0; j < RR_NODES; j++) {
        double x = 2 * (nodes[j + 1] = rr_rule.node[j]) - 1;
        double sums[] = {1, x, x * x, rr_rule.tail[0][j], rr_rule.tail[1][j]};
        for (int i = 0; i < RR_GRID_SUMS; i++)
            weights[(j + 1) * RR_GRID_SUMS + i] = rr_rule.weight[j] * sums[i];
    }
    rr_grid grid = {.nodes = nodes, .weights = weights, .count = RR_NODES + 2, .centre = 7};
    if (loading == RR_SINGLE_UNKNOWN) { /* likewise */
        double *losses = array(RR_SURVIVAL_NODES + 2), *logs = array(RR_SURVIVAL_NODES + 2);
        for (int k = 0; k < RR_SURVIVAL_NODES; k++)
            losses[k + 1] = rr_rule.survival_node[k],
                       logs[k + 1] = log2(rr_rule.survival_weight[k]);
        losses[RR_SURVIVAL_NODES + 1] = 1, logs[0] = logs[RR_SURVIVAL_NODES + 1] = -2000;
        grid.losses = losses, grid.loss_log_weights = logs, grid.loss_count = RR_SURVIVAL_NODES + 2;
    }
    return grid;
}

static void many_runs(const rr_model *model, const double *candidates)
{
    double *times = array(RUNS * POINTS), *out = array(RUNS * RR_SUMMARY);
    int64_t *atoms = array(RUNS * POINTS), *trials = array(RUNS * POINTS);
    for (size_t i = 0; i < RUNS * POINTS; i++) {
        times[i] = i % 101 == 100 ? 1e-4 * uniform() : candidates[(int)(uniform() * CANDIDATES)];
        trials[i] = 1;
        atoms[i] = i == 50 ? INT64_MIN : uniform() < 1 / (1 + 4e4 * times[i]);
    }
    const rr_grid grid = make_grid(model->loading);
    const int suits = model->curve.kind != RR_CALLBACK;
    for (size_t stride = 0; stride <= POINTS; stride += POINTS) {
        rr_archive runs = {times, atoms, trials, RUNS, POINTS, stride, stride};
        rr_posterior *p = rr_create(model, candidates, CANDIDATES);
        require(!rr_summarise_runs(p, &runs, suits ? &grid : NULL, out), "summarise_runs");
        require(isnan(out[50 / POINTS]), "a bad run is NaN");
        for (size_t column = 0; column < RR_GRID_ERROR; column++)
            keep("summarise_runs", out + column * RUNS, RUNS, 1e-7);
        rr_destroy(p);
    }
}

/* Two candidates can tie to within what a choice resolves, and then the runs part. So the second
 * back end takes the first's record, and must find each of its choices as good as its own. */
static void agree_on_choices(const rr_model *model, const double *candidates, const rr_run *run)
{
    static struct {
        int32_t chosen[SHOTS];
        double times[SHOTS];
        int64_t atoms[SHOTS];
    } records[MODELS];
    static size_t count;
    const size_t first = count++ % MODELS;
    if (count <= MODELS) {
        memcpy(records[first].chosen, run->chosen, sizeof records->chosen);
        memcpy(records[first].times, run->times, sizeof records->times);
        memcpy(records[first].atoms, run->atoms, sizeof records->atoms);
        return;
    }
    memcpy(run->times, records[first].times, sizeof records->times);
    memcpy(run->atoms, records[first].atoms, sizeof records->atoms);
    rr_posterior *asked = rr_create(model, candidates, CANDIDATES);
    rr_posterior *judge = rr_create(model, candidates, CANDIDATES);
    rr_rows rows = {.times = run->times, .atoms = run->atoms, .trials = run->trials};
    for (; rows.points < SHOTS; rows.points++) {
        size_t own, other = (size_t)records[first].chosen[rows.points];
        double gains[CANDIDATES];
        require(!rr_ask(asked, &rows, &own), "ask");
        if (own == RR_CALIBRATE || other == CANDIDATES)
            require(own == RR_CALIBRATE && other == CANDIDATES, "both calibrate");
        else if (own != other)
            require(!rr_gains(judge, &rows, gains) && fabs(gains[own] / gains[other] - 1) < 1e-4,
                    "choices differ only in a tie");
    }
    rr_destroy(asked);
    rr_destroy(judge);
}

static void one_run(const rr_model *model, const double *candidates)
{
    double *times = array(CANDIDATES + 1), *cumulative = array(2 * (CANDIDATES + 1));
    double *luck = array(SHOTS), *out = array(2 * SHOTS), summary[RR_SUMMARY];
    int32_t choices[SHOTS], chosen[SHOTS];
    int64_t *atoms = array(SHOTS), *trials = array(SHOTS);
    memcpy(times, candidates, CANDIDATES * sizeof *times);
    for (size_t i = 0; i <= CANDIDATES; i++)
        cumulative[2 * i] = 1 - 0.9 / (1 + 4e4 * times[i]), cumulative[2 * i + 1] = 1;
    for (size_t i = 0; i < SHOTS; i++)
        choices[i] = RR_ASK, luck[i] = uniform(), trials[i] = 1;
    rr_experiment plan = {.times = times,
                          .count = CANDIDATES + 1,
                          .cumulative = cumulative,
                          .outcomes = 2,
                          .choices = choices};
    rr_run run = {.chosen = chosen, .times = array(SHOTS), .atoms = atoms, .trials = trials};
    rr_posterior *p = rr_create(model, candidates, CANDIDATES);
    require(!rr_simulate(p, &plan, luck, 0, SHOTS, &run), "simulate");
    agree_on_choices(model, candidates, &run);
    rr_destroy(p);

    rr_rows rows = {.times = run.times, .atoms = atoms, .trials = trials, .points = SHOTS};
    p = rr_create(model, NULL, 0);
    require(!rr_summarise_each(p, &rows, 0, out), "summarise_each");
    keep("summarise_each", out, 2 * SHOTS, 1e-9);
    rr_destroy(p);

    double *logs = spread(37, 2e-5, 1e-4);
    for (size_t i = 0; i < 37; i++)
        logs[i] = log(logs[i]);
    p = rr_create(model, candidates, CANDIDATES);
    require(!rr_log_likelihood(p, &rows, logs, out, 37), "log_likelihood");
    keep("log_likelihood", out, 37, 1e-12);
    if (!model->most_floor && !model->curve.floor) {
        rr_posterior *varied = rr_create(model, NULL, 0);
        const double baselines[] = {0.9, 0.8}, floors[] = {0, 0.03};
        require(!rr_log_likelihoods(varied, &rows, baselines, floors, 2, logs, out, 18), "cases");
        keep("log_likelihoods", out, 36, 1e-12);
        rr_destroy(varied);
    }
    if (model->loading == RR_POISSON || model->loading == RR_SINGLE) {
        require(!rr_gains_on_grid(p, logs, spread(37, 1, 9), 37, out), "gains_on_grid");
        /* A vector's sums stop when every lane has under 1e-10 left, so its width shows. */
        keep("gains_on_grid", out, CANDIDATES, 1e-8);
    }
    rr_destroy(p);

    /* Then ever more data, which press the posterior against a bound. */
    p = rr_create(model, candidates, CANDIDATES);
    rows.points = 0;
    for (int64_t many = 1; many < 1e10; many *= 1000) {
        size_t best;
        for (size_t i = 0; i < 2; i++) {
            size_t last = rows.points++;
            run.times[last] = (double)i * 2.1e-5;
            trials[last] = 100 * many, atoms[last] = (i ? 2 : 90) * many;
        }
        require(!rr_ask(p, &rows, &best) && best < CANDIDATES, "ask");
        require(!rr_gains(p, &rows, out), "gains");
        keep("gains", out, CANDIDATES, 1e-5);
        require(!rr_summarise(p, &rows, 1e-11, summary), "summarise");
        keep("summarise", summary, RR_EDGE_DENSITY, 1e-9);
        require(rr_nodes(p, array(rr_nodes(p, NULL) * RR_NODE_COLUMNS * RR_NODES)) > 0, "nodes");
    }
    rr_destroy(p);
}

/* Sites of three depths, from one anchor and from two. */
static void some_sites(rr_model model, const double *candidates)
{
    const rr_curve curves[] = {model.curve, model.curve};
    const double log_anchors[] = {-8.3, -8}, log_sites[] = {-8.3, -8.2, -8};
    double *times = array(POINTS), summary[RR_SUMMARY];
    int64_t *atoms = array(POINTS), *trials = array(POINTS);
    int32_t sites[POINTS];
    for (int i = 0; i < POINTS; i++) {
        times[i] = candidates[i / 3], sites[i] = i % 3;
        trials[i] = 50, atoms[i] = (int64_t)(45 / (1 + 4e4 * times[i]));
    }
    for (size_t anchors = 1; anchors <= 2; anchors++) {
        model.curve = (rr_curve){.kind = RR_DEPTHS};
        const double shares[][6] = {{1, 1, 1}, {1, 0, 2.0 / 3, 1.0 / 3, 0, 1}};
        model.curve.depths =
            (rr_depths){curves, log_anchors, log_sites, shares[anchors - 1], anchors, 3};
        rr_posterior *p = rr_create(&model, NULL, 0);
        require(!rr_summarise(p,
                              &(rr_rows){.times = times,
                                         .atoms = atoms,
                                         .trials = trials,
                                         .points = POINTS,
                                         .sites = sites},
                              1e-11, summary),
                "sites");
        keep("sites", summary, RR_EDGE_DENSITY, 1e-9);
        rr_destroy(p);
    }
}

/* Normal peaks four widths apart, with two classes of counts to a peak. */
static rr_detector make_detector(int single)
{
    const size_t atoms = single ? 2 : 12, classes = 2 * atoms, points = 32 * atoms + 97;
    double *logs = array(points * atoms), *chances = array(classes * atoms);
    for (size_t i = 0; i < points; i++)
        for (size_t n = 0; n < atoms; n++) {
            const double count = -8 + (double)i / 8, z = count - 4 * (double)n;
            const size_t group = (size_t)fmin(fmax(count / 2 + 1, 0), (double)classes - 1);
            logs[i * atoms + n] = -z * z / 2;
            chances[group * atoms + n] += exp(-z * z / 2) / (8 * sqrt(2 * acos(-1.0)));
        }
    return (rr_detector){.log_density = logs,
                         .chances = chances,
                         .points = points,
                         .classes = classes,
                         .atoms = atoms,
                         .first = -8,
                         .step = 0.125,
                         .limit = single ? 1e9 : 14,
                         .lowest = -20,
                         .highest = 500,
                         .single = single};
}

/* Puts some rows through everything that takes a record. */
static void every_reading(const rr_model *model, const double *candidates, rr_rows rows)
{
    const size_t points = rows.points;
    double *out = array(3 * points + CANDIDATES), summary[RR_SUMMARY];
    size_t best;
    rr_posterior *p = rr_create(model, candidates, CANDIDATES);
    for (rows.points = 0; rows.points <= points; rows.points += 1 + rows.points / 4)
        require(!rr_ask(p, &rows, &best) && (best < CANDIDATES || best == RR_CALIBRATE), "ask");
    rows.points = points;
    require(!rr_follow(p, &rows, summary), "follow");
    keep("follow", summary, 2, 1e-6);
    require(rr_nodes(p, array(rr_nodes(p, NULL) * RR_NODE_COLUMNS * RR_NODES)) > 0, "nodes");
    require(!rr_reset(p) && !rr_summarise(p, &rows, 1e-9, summary), "summarise");
    keep("summarise", summary, RR_EDGE_DENSITY, 1e-8);
    keep("floor", summary + RR_FLOOR, 2, 1e-7);
    require(!rr_gains(p, &rows, out), "gains");
    keep("gains", out, CANDIDATES, 1e-5);
    double logs[] = {-10.5, -10, -9.5};
    require(!rr_reset(p) && !rr_log_likelihood(p, &rows, logs, out, 3), "log_likelihood");
    keep("log_likelihood", out, 3, 1e-8);
    rr_destroy(p);
    if (rows.detector && rows.width == 1) {
        rr_expected(&rows, spread(points, 0.1, 0.9), out);
        keep("expected", out, 3 * points, 1e-12);
    }
}

/* Photon counts, weights, floors and a time offset, alone and together; then many atoms. */
static void real_apparatus(rr_model model, const double *candidates)
{
    enum { ROWS = 45, WIDTH = 3 };
    const int single = model.loading >= RR_SINGLE;
    const rr_detector detector = make_detector(single);
    double *times = array(ROWS), *photons = array(ROWS * WIDTH), *before = array(ROWS * WIDTH);
    int64_t *atoms = array(ROWS), *trials = array(ROWS);
    for (size_t i = 0; i < ROWS * WIDTH; i++) {
        const size_t row = i % ROWS;
        times[row] = candidates[row % CANDIDATES];
        const int loaded = !single || uniform() < 0.7;
        const int kept = loaded && uniform() < 0.9 / (1 + 4e4 * times[row]);
        photons[i] = 4 * kept + 4.6 * (uniform() - 0.5),
        before[i] = 4 * loaded + 4.6 * (uniform() - 0.5);
        if (i < ROWS)
            atoms[row] = kept, trials[row] = loaded;
    }
    photons[7] = before[7] = NAN, photons[11] = -50, photons[13] = 1e3;
    const rr_rows counted = {.times = times, .atoms = atoms, .trials = trials, .points = ROWS};
    rr_rows weighted = counted, imaged = counted;
    weighted.weights = spread(ROWS, 1, 9);
    imaged.detector = &detector, imaged.photons = photons, imaged.width = 1;
    rr_rows paired = imaged;
    paired.before = single ? before : NULL;
    rr_detector sites[WIDTH] = {detector, detector, detector}, unequal = detector;
    sites[1].first += 0.5, sites[2].step *= 1.1;
    unequal.sites = sites, unequal.site_count = WIDTH;
    rr_rows wide = paired;
    wide.width = WIDTH, wide.detector = &unequal;
    if (single) {
        double *readings = spread(ROWS, 1e-4, 1e4), summary[RR_SUMMARY];
        readings[7] = NAN;
        rr_rows binned = weighted;
        binned.readings = readings;
        rr_posterior *p = rr_create(&model, NULL, 0);
        require(!rr_summarise(p, &binned, 1e-9, summary), "binned readings");
        keep("binned readings", summary, RR_EDGE_DENSITY, 1e-8);
        rr_destroy(p);
    }

    rr_model floored = model, unsure = model;
    floored.curve.floor = 0.03, floored.curve.time_offset = -3e-6;
    unsure.most_floor = 0.2;
    every_reading(&floored, candidates, weighted);
    every_reading(&floored, candidates, imaged);
    every_reading(&model, candidates, wide);
    wide.width = ROWS, wide.points = WIDTH; /* so many sites that a shot is joined, and followed */
    wide.detector = &detector;
    every_reading(&model, candidates, wide);
    every_reading(&unsure, candidates, counted);
    every_reading(&unsure, candidates, paired);
    many_runs(&floored, candidates);

    model.baseline = 3000;
    for (size_t i = 0; i < ROWS; i++)
        atoms[i] = (int64_t)(3000 / (1 + 4e4 * times[i])), trials[i] = 1;
    if (!single)
        every_reading(&model, candidates,
                      (rr_rows){.times = times, .atoms = atoms, .trials = trials, .points = 4});
}

/* The checks of a fit, on a curve and its tangent. */
static void diagnostics(const rr_model *model, const double *candidates)
{
    double *times = array(SHOTS), *atoms = array(SHOTS), *curve = array(2 * SHOTS), gain;
    double *trials = array(SHOTS), *rows = array(2 * SHOTS);
    for (size_t i = 0; i < SHOTS; i++)
        times[i] = candidates[i % CANDIDATES], trials[i] = 1;
    require(!rr_tangent(&model->curve, 4e-5, times, SHOTS, curve), "tangent");
    for (size_t i = 0; i < SHOTS; i++)
        atoms[i] = uniform() < 0.9 * curve[i];
    rr_fit fit = {.times = times,
                  .atoms = atoms,
                  .trials = trials,
                  .curve = curve,
                  .count = SHOTS,
                  .baseline = 0.9,
                  .prior_width = 2,
                  .unknown_baseline = model->loading % 2};
    rr_fit single = fit;
    single.single = 1;
    const rr_findings found = rr_diagnose(model->loading >= RR_SINGLE ? &single : &fit, 0, rows);
    const double values[] = {found.outlier, found.floor, found.trend, found.bow,
                             rr_single_evidence(&fit, &single, &gain)};
    keep("diagnose", values, 5, 1e-6);
}

/* Fills each row of `stride` sites with one of some values. */
static double *site_rows(const double *values, size_t count, size_t stride)
{
    double *rows = array(count * stride);
    for (size_t i = 0; i < count * stride; i++)
        rows[i] = values[i / stride];
    return rows;
}

/* Every pass over the counts of an array whose rows end inside a vector. */
static void photon_counts(void)
{
    enum { ROWS = 24, SITES = 131, STRIDE = 136, CELLS = ROWS * SITES, BINS = 28, SLOTS = 2 };
    double *before = array(CELLS), *after = array(CELLS), extremes[4], *by_shot = array(3 * ROWS);
    for (size_t i = 0; i < CELLS; i++) {
        const int loaded = uniform() < 0.6, kept = loaded && uniform() < 0.7;
        before[i] = 10 * loaded + 4 * (uniform() + uniform() + uniform()) - 6;
        after[i] = 10 * kept + 4 * (uniform() + uniform() + uniform()) - 6;
    }
    after[5] = before[9] = NAN, after[200] = 1e300, before[300] = -INFINITY;
    const rr_counts counts = {after, before, ROWS, SITES, STRIDE, 0};

    const rr_bins bins = {site_rows((double[]){-9, -9}, 2, STRIDE),
                          site_rows((double[]){15, 15}, 2, STRIDE),
                          1,
                          10,
                          15,
                          BINS};
    uint32_t *images = array(3 * (BINS + 2) * STRIDE / 2);
    rr_histograms(&counts, &bins, images, by_shot, extremes);
    keep("sums by shot", by_shot, 3 * ROWS, 1e-12);
    require(extremes[1] == 1e300 && extremes[2] == -INFINITY, "the extremes");
    const rr_peak_fit fit = {.images = images,
                             .histograms = 3,
                             .size = BINS,
                             .stride = STRIDE,
                             .parameters = 1,
                             .strays = 0.01,
                             .peaks = site_rows((double[]){8.4, 0.7, 18.6, 0.8, 0.05}, 5, STRIDE),
                             .slopes = site_rows((double[]){1, 0.2, 0.5, 0.1, 0.3}, 5, STRIDE),
                             .shares = site_rows((double[]){0.5, 0.05, 0.5}, 3, STRIDE),
                             .expected = array(3 * BINS * STRIDE),
                             .scores = array(4 * STRIDE)};
    require(!rr_score_peaks(&fit), "scoring peaks");
    keep("scores of peaks", fit.scores, 4 * STRIDE, 1e-9);

    uint8_t *found = array(4 * CELLS / 8);
    uint32_t *rows = array(4 * ROWS / 2), *columns = array((SITES + 1) / 2);
    rr_classify(&counts, site_rows((double[]){-5, 15, 5, -5, 15, 5}, 6, STRIDE), found, extremes);
    rr_sum_bytes(found, 4 * ROWS, SITES, rows, columns);
    for (size_t i = 0; i < 4 * ROWS; i++)
        keep("classified", &(double){rows[i]}, 1, 0);

    const rr_ratios parabola = {site_rows((double[]){0, 0.1, -3, 9, 2, 30, -15}, 7, STRIDE), NULL};
    const rr_ratios table = {site_rows((double[]){-6, 1, 0, 22, 0, 0, 1}, 7, STRIDE),
                             spread(25, 0.01, 30)};
    const rr_pairs pairs = {counts, parabola, table, spread(STRIDE, 0.5, 2), found + 2 * CELLS};
    double *readings = array(CELLS), *by_site = array(RR_MOMENTS * SLOTS * STRIDE);
    int32_t slots[ROWS] = {1, 0, 1, 1};
    rr_readings(&pairs, readings);
    keep("readings", readings, SITES, 1e-12);
    require(
        rr_sum_expected(&pairs, slots, SLOTS, spread(SLOTS * STRIDE, 0.2, 0.9), by_shot, by_site),
        "gaps");
    keep("expected atoms", by_site, RR_MOMENTS * SLOTS * STRIDE, 1e-12);
}

static void free_arrays(void)
{
    while (owned_count)
        free(owned[--owned_count]);
}

int main(int argc, char **argv)
{
    const char *backends[] = {argc < 2 ? rr_backend(0) : argv[1], "portable"};
    for (int side = 0; side < 2; side++) {
        require(rr_init(backends[side]) != NULL, "this processor runs the back end");
        next = results[side];
        seed = 1;
        plain_arrays();
        photon_counts();
        for (int i = 0; i < MODELS; i++) {
            rr_model model = {.curve = make_curve((rr_curve_kind)(i / 4)),
                              .loading = (rr_loading)(i % 4),
                              .baseline = 0.9,
                              .log_low = log(14.5e-6),
                              .log_high = log(125e-6),
                              .longest_time = 0.1,
                              .most_count = 1e15,
                              .most_mean = 2e4};
            double *candidates = spread(CANDIDATES, 2e-6, 2e-4);
            candidates[0] = 0;
            many_runs(&model, candidates);
            one_run(&model, candidates);
            if (model.curve.kind != RR_CALLBACK) {
                some_sites(model, candidates);
                diagnostics(&model, candidates);
            }
            if (model.curve.kind == RR_ANALYTIC)
                real_apparatus(model, candidates);
            free_arrays();
        }
    }
    int count = (int)(next - results[1]), wrong = 0;
    for (const result *a = results[0], *b = results[1]; b < next; a++, b++)
        if (!(fabs(a->value - b->value) <= a->tolerance) && !(isnan(a->value) && isnan(b->value)))
            if (wrong++ < 10)
                printf("%s: %.17g against %.17g\n", a->what, a->value, b->value);
    printf("%s against %s: %d of %d values differ\n", backends[0], backends[1], wrong, count);
    return wrong > 0;
}
