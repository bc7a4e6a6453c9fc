#include "core/blocks.h"

#include "core/memory.h"
#include "simd/bulk.h"
#include "simd/loops.h"

static rr_status tabulate_block(const evidence *e, block *b)
{
    const rr_loading loading = e->model.loading;
    const double range = e->model.log_high - e->model.log_low;
    for (size_t first = 0; first < b->grid->count; first += RR_NODES) {
        temperatures at;
        for (size_t j = 0; j < RR_NODES; j++)
            at.log_temperature[j] =
                e->model.log_low + range * b->grid->nodes[fewest(first + j, b->grid->count - 1)];
        curve_prepare(&e->model.curve, &at);
        TRY(curve_rows(&e->model.curve, &at, b->settings, b->times, form_detail(e->tiles.form),
                       b->curve));
        for (size_t i = 0; i < b->times; i++) {
            row r;
            hot.make_row(b->curve + i, e->tiles.form.survival, &r);
            for (size_t j = 0; j < fewest(RR_NODES, b->grid->count - first); j++) {
                double miss = LOG2_E * r.miss[j], log_f = LOG2_E * r.log_f[j];
                size_t to = (first + j) * b->times + i;
                b->per_atom[to] = loading == RR_SINGLE ? log_f - miss : log_f;
                b->per_trial[to] = loading == RR_SINGLE    ? miss
                                   : loading == RR_POISSON ? e->model.baseline * miss
                                                           : r.f[j];
                if (b->grid->loss_count) {
                    b->losses.f[(first + j) * b->losses.width + i] = r.f[j];
                    b->losses.q[(first + j) * b->losses.width + i] = r.miss[j];
                }
            }
        }
    }
    for (size_t node = 0; node < b->grid->count && b->grid->loss_count; node++) {
        b->losses.f[node * b->losses.width + b->times] = -1; /* which makes it 1 - loss */
        b->losses.q[node * b->losses.width + b->times] = 1;
    }
    return RR_OK;
}

/* The multiplier is even, which drops the sign bit, so that -0 finds 0. */
static inline size_t hash(const finder *find, const double *time)
{
    return (size_t)(bits_of(time) * find->multiplier >> find->shift);
}

/* With a quarter of the count squared for room, about one multiplier in seven serves. If none
 * does, some times are not found, and their runs are left to the general method. */
static void make_finder(const block *b, finder *find)
{
    for (size_t i = 0; i < b->times; i++)
        find->times[i] = b->settings[i].time;
    for (int tries = 0, clashes = 1; clashes && tries < 200; tries++) {
        find->multiplier = find->multiplier * 6364136223846793005u + 0x3c6ef372fe94f82a;
        for (size_t i = 0; i < b->times; i++)
            find->index[hash(find, find->times + i)] = (uint16_t)i;
        clashes = 0;
        for (size_t i = 0; i < b->times; i++)
            clashes += find->index[hash(find, find->times + i)] != i;
    }
}

/* Gives each row its tally: that of a candidate, or else the spare one after them. */
static void place_rows(block *b, const rr_archive *rows)
{
    const finder find = b->finder;
    const size_t points = rows->points, spare = b->times;
    for (size_t lane = 0; lane < rows->runs; lane++) {
        const rr_archive run = some_runs(rows, lane, 1);
        uint16_t *places = b->places + lane * points;
        /* Nearly every time is a candidate, bit for bit, so eight go without a branch. */
        for (size_t i = 0; i < points; i += 8) {
            uint64_t doubt = i + 8 > points;
            PREFETCH(run.times + i, 2048);
            PREFETCH(run.atoms + i, 0);
            if (!doubt) {
                UNROLL
                for (size_t k = 0; k < 8; k++) {
                    const size_t found = find.index[hash(&find, run.times + i + k)];
                    doubt |= bits_of(find.times + found) ^ bits_of(run.times + i + k);
                    places[i + k] = (uint16_t)(found * RUNS + lane);
                }
            }
            for (size_t k = i; doubt && k < fewest(i + 8, points); k++) {
                const size_t found = find.index[hash(&find, run.times + k)];
                places[k] =
                    (uint16_t)((find.times[found] == run.times[k] ? found : spare) * RUNS + lane);
            }
        }
    }
}

/* A run that misfits grossly is left to the general method. */
static rr_status check_fits(const evidence *e, block *b)
{
    temperatures at;
    memcpy(at.log_temperature, b->summary + RR_LOG_TEMPERATURE, sizeof at.log_temperature);
    curve_prepare(&e->model.curve, &at);
    TRY(curve_rows(&e->model.curve, &at, b->settings, b->times, ROUGH_F, b->curve));
    bulk.block_misfits(e, b);
    return RR_OK;
}

static int ascend(const uint16_t *places, size_t count)
{
    for (size_t i = 1; i < count; i++)
        if (places[i] <= places[i - 1])
            return 0;
    return 1;
}

static rr_status run_blocks(evidence *e, block *b, const rr_archive *all, double *summaries)
{
    const size_t runs = all->runs;
    int exposed = 0; /* the exposure is worked out, and the same for every run */
    for (size_t i = 0; i < b->times; i++)
        b->settings[i] = e->data.slots[i].at;
    fill_nodes(b->summary[RR_FLOOR].run, e->model.curve.floor);
    make_finder(b, &b->finder);
    TRY(tabulate_block(e, b));
    for (size_t i = 0; i < RUNS * all->points && !all->trials_stride; i++)
        b->repeated_trials[i] = all->trials[i % all->points];
    for (size_t first = 0; first < runs; first += RUNS) {
        const rr_archive some = some_runs(all, first, fewest(RUNS, runs - first));
        if (!first || all->times_stride)
            place_rows(b, &some);
        if (!first && !all->times_stride)
            b->one_each = ascend(b->places, all->points);
        const int odd = bulk.tally_block(e, b, &some);
        if (!exposed && !b->grid->loss_count) {
            bulk.multiply(b, b->per_trial, b->trials, NULL, b->exposure);
            exposed = !odd && !all->times_stride && !all->trials_stride;
        }
        bulk.multiply(b, b->per_atom, b->atoms, e->likelihood->unknown ? NULL : b->exposure,
                      b->log_p);
        bulk.block_moments(e, b);
        TRY(check_fits(e, b));
        TRY(pulse_beat(&e->pulse,
                       b->grid->count * (1 + b->grid->loss_count / 2) * (1 + b->times / 16)));
        b->summary[RR_GRID_ERROR] = b->unfit;
        for (size_t k = 0; k < RR_SUMMARY; k++) {
            if (some.runs == RUNS) /* a size that the compiler knows */
                memcpy(summaries + k * runs + first, b->summary + k, sizeof(across));
            else
                memcpy(summaries + k * runs + first, b->summary + k, some.runs * sizeof(double));
        }
    }
    return RR_OK;
}

/* Takes room from the front of some memory, in whole cache lines. */
static void *carve(char *memory, size_t *used, size_t size)
{
    char *start = memory ? memory + *used : NULL;
    *used += (size + LINE - 1) / LINE * LINE;
    return start;
}

/* Returns the bytes that a block needs. */
static size_t lay_out(block *b, size_t points, char *memory)
{
    const size_t times = b->times, nodes = b->grid->count;
    size_t used = 0;
    b->per_atom = carve(memory, &used, nodes * times * sizeof(double));
    b->per_trial = carve(memory, &used, nodes * times * sizeof(double));
    b->repeated_trials = carve(memory, &used, RUNS * points * sizeof(int64_t));
    b->places = carve(memory, &used, RUNS * points * sizeof(uint16_t));
    int bits = 4;
    while ((size_t)4 << bits < times * times)
        bits++;
    b->finder.shift = 64 - bits;
    b->finder.index = carve(memory, &used, sizeof(uint16_t) << bits);
    b->finder.times = carve(memory, &used, times * sizeof(double));
    b->tally = carve(memory, &used, RUNS * (times + 1) * sizeof(uint64_t));
    b->atoms = carve(memory, &used, times * sizeof(across));
    b->trials = carve(memory, &used, times * sizeof(across));
    b->settings = carve(memory, &used, times * sizeof(setting));
    b->curve = carve(memory, &used, times * sizeof(fractions));
    b->exposure = carve(memory, &used, nodes * sizeof(across));
    b->log_p = carve(memory, &used, nodes * sizeof(across));
    b->points = carve(memory, &used, times * 3 * sizeof(double[MOST_LANES]));
    if (b->grid->loss_count) {
        losses *l = &b->losses;
        l->width = (times / MOST_LANES + 1) * MOST_LANES;
        l->f = carve(memory, &used, nodes * l->width * sizeof(double));
        l->q = carve(memory, &used, nodes * l->width * sizeof(double));
        l->filled = carve(memory, &used, nodes * sizeof(span));
        l->counts = carve(memory, &used, (times + 1) * sizeof(across));
        l->integrand = carve(memory, &used, b->grid->loss_count * sizeof(across));
        l->sums = carve(memory, &used, 3 * nodes * sizeof(across));
    }
    return used;
}

rr_status summarise_blocks(evidence *e, const rr_archive *all, const rr_grid *grid,
                           double *summaries)
{
    block b = {.grid = grid, .times = e->data.candidates};
    char *memory = allocate_zeros(lay_out(&b, all->points, NULL));
    /* Most of this is never touched, so it is not cleared. */
    b.losses.table = allocate(grid->count * grid->loss_count * b.losses.width * sizeof(double));
    rr_status status = RR_NO_MEMORY;
    if (memory && b.losses.table) {
        lay_out(&b, all->points, memory);
        status = run_blocks(e, &b, all, summaries);
    }
    discard(b.losses.table);
    discard(memory);
    return status;
}
