/* Estimates a block of runs at once, with vectors across the runs.
 *
 * The runs of an archive have release times in common, and posteriors of a like width. So their
 * log-likelihoods on one fixed rule are a matrix product. A run that this does not suit, for any
 * reason, is marked for the general method. The curve must be built in, and survival not unknown.
 */

/* A block has as many runs as a panel has nodes, so the curve takes their estimates as a panel. */
#define RUNS RR_NODES
#define FIELD 26       /* bits for atoms, and above them for trials, in one tally */
#define MOST_TAIL 2e-7 /* squared. The rule's error is smaller still. */

typedef struct {
    double run[RUNS];
} across;

typedef struct {
    const rr_grid *grid;
    size_t times;
    double *per_atom, *per_trial; /* [node][time], in powers of two */
    int64_t *repeated_trials;     /* [run][point], where all runs share them */
    uint16_t *places;             /* [run][point], in the tally */
    uint64_t *tally;              /* [time][run] */
    across *atoms, *trials;       /* [time] */
    across *exposure, *log_p;     /* [node]. The exposure is the trials' part. */
    release *releases;
    fractions *curve;
    point *points;
    across unfit, total_atoms, summary[RR_SUMMARY];
} block;

static rr_status tabulate_block(rr_posterior *p, block *b)
{
    const rr_loading loading = p->model.loading;
    const double range = p->model.log_high - p->model.log_low;
    for (size_t first = 0; first < b->grid->count; first += RR_NODES) {
        temperatures at;
        for (size_t j = 0; j < RR_NODES; j++)
            at.log_temperature[j] =
                p->model.log_low + range * b->grid->nodes[fewest(first + j, b->grid->count - 1)];
        prepare_temperatures(&p->model.curve, &at);
        TRY(curve_rows(&p->model.curve, &at, b->releases, b->times, wanted(&p->model), b->curve));
        for (size_t i = 0; i < b->times; i++) {
            row r;
            make_row(&p->model, b->curve + i, &r);
            for (size_t j = 0; j < fewest(RR_NODES, b->grid->count - first); j++) {
                double miss = LOG2_E * r.miss[j], log_f = LOG2_E * r.log_f[j];
                size_t to = (first + j) * b->times + i;
                b->per_atom[to] = loading == RR_SINGLE ? log_f - miss : log_f;
                b->per_trial[to] = loading == RR_SINGLE    ? miss
                                   : loading == RR_POISSON ? p->model.nuisance * miss
                                                           : r.f[j];
            }
        }
    }
    return RR_OK;
}

/* Gives each row its tally: that of a candidate, or else the spare one after them. */
static void place_rows(const rr_posterior *p, block *b, const rr_rows *rows, size_t runs)
{
    const tallies data = p->data;
    const size_t points = rows->points;
    for (size_t lane = 0; lane < runs; lane++) {
        const rr_rows run = later_runs(*rows, lane);
        uint16_t *places = b->places + lane * points;
        /* Nearly every time is found at the first try, so eight go without a branch. */
        for (size_t i = 0; i < points; i += 8) {
            uint64_t doubt = i + 8 > points;
            PREFETCH(run.times + i, 2048);
            PREFETCH(run.atoms + i, 0);
            if (!doubt) {
                UNROLL
                for (size_t k = 0; k < 8; k++) {
                    const double *time = run.times + i + k;
                    const entry *first = data.table + hash(&data, time);
                    doubt |= bits_of(&first->time) ^ bits_of(time);
                    places[i + k] = (uint16_t)((first->slot - 1) * RUNS + lane);
                }
            }
            for (size_t k = i; doubt && k < fewest(i + 8, points); k++)
                places[k] =
                    (uint16_t)(fewest(probe(&data, run.times[k])->slot - 1, b->times) * RUNS +
                               lane);
        }
    }
}

/* Whether any count is impossible, or could overflow a tally of this many points. */
static int any_odd(const rr_model *model, const int64_t *atoms, const int64_t *trials, size_t count,
                   size_t points)
{
    const int most_a_trial = is_poisson(model->loading) && model->most_mean > 1 << 14 ? 14 : 0;
    uint64_t bits = 0, room = 0;
    for (size_t i = 0; i < count; i++) {
        bits |= (uint64_t)(atoms[i] | trials[i]);
        room |= ((uint64_t)trials[i] << most_a_trial) - (uint64_t)atoms[i];
    }
    return (bits >> FIELD | bits * points >> FIELD | room >> 63) != 0;
}

/* Four rows are read before any is added: some processors hold every load back until they know
 * where each earlier store goes. */
static void add_rows(uint64_t *tally, const uint16_t *places, const int64_t *atoms,
                     const int64_t *trials, size_t count)
{
    size_t i = 0;
    for (; i + 4 <= count; i += 4) {
        const size_t to[4] = {places[i], places[i + 1], places[i + 2], places[i + 3]};
        UNROLL
        for (size_t k = 0; k < 4; k++)
            tally[to[k]] += (uint64_t)atoms[i + k] + ((uint64_t)trials[i + k] << FIELD);
    }
    for (; i < count; i++)
        tally[places[i]] += (uint64_t)atoms[i] + ((uint64_t)trials[i] << FIELD);
}

INLINE vec field_of(const uint64_t *tally, int shift)
{
    vec bits;
    memcpy(&bits, tally, sizeof bits);
    bits = vand(bits, vbits((((uint64_t)1 << FIELD) - 1) << shift));
    return vscale(vsub(vadd_bits(bits, vset(TWO_52)), vset(TWO_52)), 1.0 / (1 << shift));
}

/* Sums the rows of up to RUNS runs at each time, and leaves the tallies at 0 for the next.
 * Returns whether any run had an odd count, which leaves its sums meaningless. */
static int tally_block(const rr_posterior *p, block *b, const rr_rows *rows, size_t runs)
{
    const size_t points = rows->points, times = b->times;
    const int64_t *trials = rows->trials_stride ? rows->trials : b->repeated_trials;
    const int odd = any_odd(&p->model, rows->atoms, trials, runs * points, points);
    add_rows(b->tally, b->places, rows->atoms, trials, runs * points);
    for (int j = 0; j < RUNS; j += LANES) {
        vec all_atoms = vset(0), all_trials = all_atoms, zero = vset(0);
        uint64_t *tally = b->tally + j;
        across *atoms_at = b->atoms, *trials_at = b->trials;
        for (size_t i = 0; i < times; i++, tally += RUNS) {
            vec n = field_of(tally, 0), m = field_of(tally, FIELD);
            memcpy(tally, &zero, sizeof zero);
            vstore(atoms_at[i].run + j, n);
            vstore(trials_at[i].run + j, m);
            all_atoms = vadd(all_atoms, n);
            all_trials = vadd(all_trials, m);
        }
        vec unfit = field_of(tally, FIELD);
        memcpy(tally, &zero, sizeof zero);
        if (p->model.lossless && p->data.slots->at.time == 0)
            unfit = vadd(unfit, vabs(vsub(vload(trials_at->run + j), vload(atoms_at->run + j))));
        vstore(b->unfit.run + j, vselect(vless(zero, all_trials), unfit, vset(1)));
        vstore(b->total_atoms.run + j, all_atoms);
    }
    for (size_t lane = 0, first = 0; odd && lane < runs; lane++, first += points)
        b->unfit.run[lane] +=
            any_odd(&p->model, rows->atoms + first, trials + first, points, points);
    return odd;
}

/* out[node] = start[node] + the sum over times of table[node][time] * counts[time]. */
static void multiply(const block *b, const double *table, const across *counts, const across *start,
                     across *out)
{
    const size_t times = b->times;
    for (size_t node = 0; node < b->grid->count; node += RR_GRID_STEP) {
        vec sums[RR_GRID_STEP][VECS];
        UNROLL
        for (size_t k = 0; k < RR_GRID_STEP; k++)
            EACH_VECTOR(j)
                sums[k][j / LANES] = start ? vload(start[node + k].run + j) : vset(0);
        for (size_t i = 0; i < times; i++) {
            UNROLL
            for (size_t k = 0; k < RR_GRID_STEP; k++)
                EACH_VECTOR(j)
                    sums[k][j / LANES] = vfma(vset(table[(node + k) * times + i]),
                                              vload(counts[i].run + j), sums[k][j / LANES]);
        }
        UNROLL
        for (size_t k = 0; k < RR_GRID_STEP; k++)
            EACH_VECTOR(j)
                vstore(out[node + k].run + j, sums[k][j / LANES]);
    }
}

/* Turns log_p into the posterior's density, relative to its peak. */
static void exponentiate(const rr_posterior *p, const block *b)
{
    across *const log_p = b->log_p, *const end = log_p + b->grid->count;
    for (across *node = log_p; node < end && p->model.loading == RR_POISSON_UNKNOWN; node++)
        EACH_VECTOR(j) {
            vec log_exposure = vlog(vmax(vload(b->exposure[node - log_p].run + j), vset(TINY)));
            vec atoms = vscale(vload(b->total_atoms.run + j), -LOG2_E);
            vstore(node->run + j, vfma(atoms, log_exposure, vload(node->run + j)));
        }
    vec top[VECS];
    EACH_VECTOR(j)
        top[j / LANES] = vload(log_p->run + j);
    for (const across *node = log_p; node < end; node++)
        EACH_VECTOR(j)
            top[j / LANES] = vmax(top[j / LANES], vload(node->run + j));
    for (across *node = log_p; node < end; node++)
        EACH_VECTOR(j)
            vstore(node->run + j, vexp2_quick(vsub(vload(node->run + j), top[j / LANES])));
}

/* Fills the summary but for the misfit, in the lanes from j on. */
INLINE void take_moments(const rr_posterior *p, block *b, int j)
{
    const double range = p->model.log_high - p->model.log_low;
    const size_t count = b->grid->count;
    vec sums[RR_GRID_SUMS], inverse = vset(0), inverse_square = inverse;
    UNROLL
    for (int k = 0; k < RR_GRID_SUMS; k++)
        sums[k] = vset(0);
    for (size_t node = 0; node < count; node++) {
        const double *weights = b->grid->weights + node * RR_GRID_SUMS;
        UNROLL
        for (int k = 0; k < RR_GRID_SUMS; k++)
            sums[k] = vfma(vset(weights[k]), vload(b->log_p[node].run + j), sums[k]);
    }
    const vec share = vinverse(vadd(sums[0], vset(TINY))), mean = vmul(sums[1], share);
    const vec variance = vsub(vmul(sums[2], share), vsquare(mean));
    const vec atoms = vload(b->total_atoms.run + j);
    vec nuisance = vset(p->model.nuisance), spread = vset(0);
    if (p->model.loading == RR_POISSON_UNKNOWN) {
        for (size_t node = 0; node < count; node++) {
            vec part = vinverse(vmax(vload(b->exposure[node].run + j), vset(1e-100)));
            vec weight =
                vscale(vload(b->log_p[node].run + j), b->grid->weights[node * RR_GRID_SUMS]);
            inverse = vfma(weight, part, inverse);
            inverse_square = vfma(vmul(weight, part), part, inverse_square);
        }
        nuisance = vmul(vmul(atoms, share), inverse);
        vec second = vmul(vmul(vfma(atoms, atoms, atoms), share), inverse_square);
        spread = vsqrt(vmax(vsub(second, vsquare(nuisance)), vset(0)));
    }
    /* The two highest Legendre terms are out of phase by an angle that depends on the place. */
    vec one = vmul(sums[3], share), two = vmul(sums[4], share);
    vec tail = vfma(vscale(mean, -2), vmul(one, two), vfma(one, one, vsquare(two)));
    /* A wide posterior has a tail only if it ends in a cliff, which takes more resolving. */
    vec sine = vcomplement(vsquare(mean)), width = vscale(variance, (double)(count * count) / 8);
    vec resolved = vless(vmul(tail, vmax(width, sine)), vscale(vsquare(sine), MOST_TAIL));
    resolved = vand(resolved, vless(vset(1e-9), sums[0])); /* or else all is beyond the last node */
    vec edge = vmax(vload(b->log_p[0].run + j), vload(b->log_p[count - 1].run + j));
    vec calibration = p->data.slots->at.time == 0 ? vload(b->atoms->run + j) : vset(0);

    vstore(b->unfit.run + j, vselect(resolved, vload(b->unfit.run + j), vset(1)));
    vstore(b->summary[RR_LOG_TEMPERATURE].run + j,
           vfma(mean, vset(range / 2), vset(p->model.log_low + range / 2)));
    vstore(b->summary[RR_VARIANCE].run + j, vscale(variance, range * range / 4));
    vstore(b->summary[RR_NUISANCE].run + j, nuisance);
    vstore(b->summary[RR_NUISANCE_ERROR].run + j, spread);
    vstore(b->summary[RR_EDGE_DENSITY].run + j, vscale(vmul(edge, share), 1 / range));
    vstore(b->summary[RR_RECAPTURED].run + j, vsub(atoms, calibration));
}

/* A misfit may have a second peak between the nodes, so that run is left to the general method. */
INLINE rr_status check_fits(const rr_posterior *p, block *b, rr_loading loading)
{
    temperatures at;
    const fractions *curve = b->curve;
    memcpy(at.log_temperature, b->summary + RR_LOG_TEMPERATURE, sizeof at.log_temperature);
    prepare_temperatures(&p->model.curve, &at);
    TRY(curve_rows(&p->model.curve, &at, b->releases, b->times, ROUGH_F, b->curve));
    for (int j = 0; j < RUNS; j += LANES) {
        vec nuisance = vset(p->model.nuisance), exposure = vset(1e-100);
        if (loading == RR_POISSON_UNKNOWN) {
            for (size_t i = 0; i < b->times; i++)
                exposure = vfma(vload(b->trials[i].run + j), vload(curve[i].f + j), exposure);
            nuisance = vdiv(vload(b->total_atoms.run + j), exposure);
        }
        for (size_t i = 0; i < b->times; i++)
            make_point(loading, vload(b->atoms[i].run + j), vload(b->trials[i].run + j),
                       vload(curve[i].f + j), nuisance, b->points + i);
        vec fails = misfit(loading, b->points, b->times, nuisance);
        vstore(b->unfit.run + j, vadd(vload(b->unfit.run + j), fails));
    }
    return RR_OK;
}

static rr_status run_blocks(rr_posterior *p, block *b, rr_rows rows, size_t runs, double *summaries)
{
    const rr_loading loading = p->model.loading;
    int exposed = 0; /* the exposure is worked out, and the same for every run */
    for (size_t i = 0; i < b->times; i++)
        b->releases[i] = p->data.slots[i].at;
    TRY(tabulate_block(p, b));
    for (size_t i = 0; i < RUNS * rows.points && !rows.trials_stride; i++)
        b->repeated_trials[i] = rows.trials[i % rows.points];
    for (size_t first = 0; first < runs; first += RUNS) {
        const size_t count = fewest(RUNS, runs - first);
        const rr_rows some = later_runs(rows, first);
        if (!first || rows.times_stride)
            place_rows(p, b, &some, count);
        const int odd = tally_block(p, b, &some, count);
        if (!exposed) {
            multiply(b, b->per_trial, b->trials, NULL, b->exposure);
            exposed = !odd && !rows.times_stride && !rows.trials_stride;
        }
        multiply(b, b->per_atom, b->atoms, is_unknown(loading) ? NULL : b->exposure, b->log_p);
        exponentiate(p, b);
        for (int j = 0; j < RUNS; j += LANES)
            take_moments(p, b, j);
        /* Spelt out, so that each loading gets code of its own. */
        TRY(loading == RR_POISSON  ? check_fits(p, b, RR_POISSON)
            : loading == RR_SINGLE ? check_fits(p, b, RR_SINGLE)
                                   : check_fits(p, b, RR_POISSON_UNKNOWN));
        EACH_VECTOR(j)
            vstore(b->summary[RR_GRID_ERROR].run + j, vload(b->unfit.run + j));
        for (size_t k = 0; k < RR_SUMMARY; k++) {
            if (count < RUNS)
                memcpy(summaries + k * runs + first, b->summary + k, count * sizeof(double));
            for (int j = 0; j < RUNS && count == RUNS; j += LANES)
                vstore(summaries + k * runs + first + j, vload(b->summary[k].run + j));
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
    b->tally = carve(memory, &used, RUNS * (times + 1) * sizeof(uint64_t));
    b->atoms = carve(memory, &used, times * sizeof(across));
    b->trials = carve(memory, &used, times * sizeof(across));
    b->releases = carve(memory, &used, times * sizeof(release));
    b->curve = carve(memory, &used, times * sizeof(fractions));
    b->exposure = carve(memory, &used, nodes * sizeof(across));
    b->log_p = carve(memory, &used, nodes * sizeof(across));
    b->points = carve(memory, &used, times * sizeof(point));
    return used;
}

/* The runs that are left to the general method get a grid error other than 0. */
static rr_status summarise_blocks(rr_posterior *p, const rr_rows *rows, size_t runs,
                                  const rr_grid *grid, double *summaries)
{
    block b = {.grid = grid, .times = p->candidates};
    char *memory = allocate_zeros(lay_out(&b, rows->points, NULL));
    if (!memory)
        return RR_NO_MEMORY;
    lay_out(&b, rows->points, memory);
    rr_status status = run_blocks(p, &b, *rows, runs, summaries);
    discard(memory);
    return status;
}
