/* The recaptured fraction f, and the lost fraction q = 1 - f, each to full relative precision. */

#define VECS (RR_NODES / LANES)
#define EACH_VECTOR(j)                                                                             \
    UNROLL                                                                                         \
    for (int j = 0; j < RR_NODES; j += LANES)
#define CURVE_BATCH 32 /* times at once, which spreads the cost of a callback */

/* What the curve needs to know of a release time, worked out once. */
typedef struct {
    double time;
    double kept, lost; /* analytic: W(x)/x, the share of the depth still recaptured, and the rest */
    size_t interval;   /* spline: the piece that the time falls in, and how far into it */
    double offset;
} release;

/* What it needs to know of a panel's temperatures. */
typedef struct {
    double log_temperature[RR_NODES];
    double eta[RR_NODES], norm[RR_NODES]; /* analytic: depth / temperature, and 1 / g(eta) */
} temperatures;

typedef struct {
    double f[RR_NODES], q[RR_NODES];
    double log_q[RR_NODES]; /* which stays finite where q underflows */
} fractions;

/* A rough f is good to 1e-8 or so, which is enough for a test of fit. */
typedef enum { ROUGH_F, ONLY_F, WITH_Q, WITH_LOG_Q } detail;

static release make_release(const rr_curve *curve, double time)
{
    release r = {.time = time, .kept = 1};
    if (curve->kind == RR_ANALYTIC && time > 0) {
        double x = most(curve->omega2 * time * time, TINY), w = vfirst(vlambert(vset(x)));
        r.kept = w / x;
        r.lost = -expm1(-w);
    } else if (curve->kind == RR_SPLINE && time > 0) {
        const double *starts = curve->spline.log_times, log_time = most(log(time), starts[0]);
        for (size_t end = curve->spline.time_intervals; end - r.interval > 1;) {
            size_t middle = (r.interval + end) / 2;
            *(starts[middle] <= log_time ? &r.interval : &end) = middle;
        }
        r.offset = log_time - starts[r.interval];
    }
    return r;
}

/* Completes `at` from its log temperatures. */
static void prepare_temperatures(const rr_curve *curve, temperatures *at)
{
    for (int j = 0; j < RR_NODES && curve->kind == RR_ANALYTIC; j += LANES) {
        vec eta = vscale(vexp(vneg(vload(at->log_temperature + j))), curve->depth);
        vstore(at->eta + j, eta);
        vstore(at->norm + j, vinverse(vsaturate(eta)));
    }
}

INLINE vec analytic_fraction(vec eta, vec kept, vec norm, detail level)
{
    vec share = level == ROUGH_F ? vcomplement(vexp2_quick(vmul(eta, vscale(kept, -LOG2_E))))
                                 : vsaturate(vmul(eta, kept));
    return vmin(vmul(share, norm), vset(1));
}

INLINE void analytic_rows(const temperatures *at, const release *r, size_t count, detail level,
                          fractions *out)
{
    for (const release *end = r + count; r < end; r++, out++)
        for (int j = 0; j < RR_NODES; j += LANES) {
            vec eta = vload(at->eta + j), norm = vload(at->norm + j);
            vstore(out->f + j, analytic_fraction(eta, vset(r->kept), norm, level));
            if (level < WITH_Q)
                continue;
            vec exponent = vneg(vscale(eta, r->kept));
            vec rest = vmul(vsaturate(vscale(eta, r->lost)), norm);
            vstore(out->q + j, vmul(vexp(exponent), rest));
            if (level == WITH_LOG_Q)
                vstore(out->log_q + j, vadd(exponent, vlog(vmax(rest, vset(TINY)))));
        }
}

/* The spline's piece at a temperature, and the powers of how far into it that is. */
INLINE size_t spline_piece(const rr_spline *spline, double log_temperature, double *powers)
{
    double last = (double)spline->temperature_intervals;
    double x = least(most((log_temperature - spline->log_coldest) / spline->log_step, 0), last);
    size_t piece = (size_t)(int)least(x, last - 1);
    x -= (double)(int)piece;
    powers[0] = 1, powers[1] = x, powers[2] = x * x, powers[3] = x * x * x;
    return piece;
}

/* The four terms that sum to the logit. */
INLINE vec spline_terms(const rr_spline *spline, const release *r, size_t piece,
                        const double *powers)
{
    const double *c =
        spline->coefficients + 16 * (r->interval * spline->temperature_intervals + piece);
    vec t = vset(r->offset);
    vec cubic = vfma(vfma(vfma(vload(c + 12), t, vload(c + 8)), t, vload(c + 4)), t, vload(c));
    return vmul(cubic, vload(powers));
}

INLINE vec logistic(vec logit, vec *q)
{
    vec odds = vexp(vclamp(logit, -600, 600));
    *q = vinverse(vadd(odds, vset(1)));
    return vmin(vmul(odds, *q), vset(1));
}

static void spline_rows(const rr_spline *spline, const temperatures *at, const release *releases,
                        size_t count, fractions *out)
{
    double powers[RR_NODES][4];
    size_t piece[RR_NODES];
    for (int j = 0; j < RR_NODES; j++)
        piece[j] = spline_piece(spline, at->log_temperature[j], powers[j]);
    for (size_t i = 0; i < count; i++)
        EACH_VECTOR(j) {
            vec terms[LANES];
            UNROLL
            for (int k = 0; k < LANES; k++)
                terms[k] = spline_terms(spline, releases + i, piece[j + k], powers[j + k]);
            vstore(out[i].f + j, vsums(terms[0], terms[1], terms[2], terms[3]));
        }
    for (size_t i = 0; i < count; i++)
        EACH_VECTOR(j) {
            vec q = vset(0), f = releases[i].time > 0 ? logistic(vload(out[i].f + j), &q) : vset(1);
            vstore(out[i].f + j, f);
            vstore(out[i].q + j, q);
        }
}

static rr_status callback_rows(const rr_curve *curve, const temperatures *at,
                               const release *releases, size_t count, fractions *out)
{
    double kelvin[RR_NODES], times[CURVE_BATCH], f[CURVE_BATCH][RR_NODES];
    for (int j = 0; j < RR_NODES; j++)
        kelvin[j] = exp(at->log_temperature[j]);
    for (size_t i = 0; i < CURVE_BATCH; i++)
        times[i] = i < count ? releases[i].time : 0;
    if (curve->callback(curve->context, kelvin, times, count, f[0]))
        return RR_CURVE_FAILED;
    for (size_t i = 0; i < count; i++)
        for (int j = 0; j < RR_NODES; j++) {
            out[i].f[j] = most(f[i][j], TINY);
            out[i].q[j] = 1 - f[i][j];
        }
    return RR_OK;
}

/* The curve on a panel's temperatures, at some times: for a callback, up to CURVE_BATCH. */
static rr_status curve_rows(const rr_curve *curve, const temperatures *at, const release *releases,
                            size_t count, detail level, fractions *out)
{
    if (curve->kind == RR_ANALYTIC) {
        if (level == ROUGH_F)
            analytic_rows(at, releases, count, ROUGH_F, out);
        else
            analytic_rows(at, releases, count, level, out);
        return RR_OK;
    }
    if (curve->kind == RR_SPLINE)
        spline_rows(&curve->spline, at, releases, count, out);
    else
        TRY(callback_rows(curve, at, releases, count, out));
    for (size_t i = 0; i < count && level == WITH_LOG_Q; i++)
        for (int j = 0; j < RR_NODES; j += LANES)
            vstore(out[i].log_q + j, vlog(vmax(vload(out[i].q + j), vset(TINY))));
    return RR_OK;
}

static void analytic_pairs(const rr_curve *curve, const double *kelvin, const double *times,
                           double *f)
{
    double x[BLOCK], guess[BLOCK], kept[BLOCK], eta[BLOCK], trapped[BLOCK];
    for (int i = 0; i < BLOCK; i += LANES) {
        vec square = vscale(vsquare(vload(times + i)), curve->omega2);
        vstore(x + i, square);
        vstore(guess + i, lambert_guess(square));
    }
    for (int i = 0; i < BLOCK; i += LANES) {
        vstore(kept + i, vexp(vneg(vload(guess + i))));
        vstore(eta + i, vdiv(vset(curve->depth), vmax(vload(kelvin + i), vset(TINY))));
    }
    for (int i = 0; i < BLOCK; i += LANES)
        vstore(kept + i, lambert_ratio(vload(x + i), vload(guess + i), vload(kept + i)));
    for (int i = 0; i < BLOCK; i += LANES)
        vstore(trapped + i, vsaturate(vload(eta + i)));
    /* Dividing, and not multiplying by the inverse, makes f exactly 1 at t = 0. */
    for (int i = 0; i < BLOCK; i += LANES) {
        vec share = vsaturate(vmul(vload(eta + i), vload(kept + i)));
        vstore(f + i, vmin(vdiv(share, vload(trapped + i)), vset(1)));
    }
}

static void spline_pairs(const rr_curve *curve, const double *kelvin, const double *times,
                         double *f)
{
    for (int i = 0; i < BLOCK; i++) {
        double powers[4];
        release r = make_release(curve, times[i]);
        size_t piece = spline_piece(&curve->spline, log(kelvin[i]), powers);
        f[i] = times[i] > 0 ? vsum(spline_terms(&curve->spline, &r, piece, powers)) : INFINITY;
    }
    for (int i = 0; i < BLOCK; i += LANES) {
        vec q, logit = vload(f + i);
        vstore(f + i, vselect(vless(logit, vset(INFINITY)), logistic(logit, &q), vset(1)));
    }
}

static int all_between(const double *values, double low, double high)
{
    vec good = vbits(UINT64_MAX);
    UNROLL
    for (int i = 0; i < BLOCK; i += LANES)
        good = vand(
            good, vand(vless(vset(low), vload(values + i)), vless(vload(values + i), vset(high))));
    return vall(good);
}

static rr_status fraction(const rr_curve *curve, const double *kelvin, const double *times,
                          double *f, size_t count, double hottest, double longest)
{
    double last[3][BLOCK];
    for (size_t first = 0; first < count; first += BLOCK) {
        const size_t size = fewest(BLOCK, count - first);
        const double *at = size < BLOCK ? pad_block(last[0], kelvin + first, size) : kelvin + first;
        const double *after =
            size < BLOCK ? pad_block(last[1], times + first, size) : times + first;
        if (!all_between(at, 0, hottest) || !all_between(after, -DBL_MIN, longest))
            return RR_OUT_OF_DOMAIN;
        (curve->kind == RR_ANALYTIC ? analytic_pairs : spline_pairs)(
            curve, at, after, size < BLOCK ? last[2] : f + first);
        if (size < BLOCK)
            memcpy(f + first, last[2], size * sizeof *f);
    }
    return RR_OK;
}
