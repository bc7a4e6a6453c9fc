/* The contract of a curve: the recaptured fraction f and the lost fraction q = 1 - f, each to full
 * relative precision, on a panel's temperatures, for some settings.
 *
 * A new kind of curve is a file in curves/ and a line in curve.c, which gives it a floor
 * and a time offset. */
#ifndef RR_CURVE_H
#define RR_CURVE_H

#include "core/base.h"

#define CURVE_BATCH 32 /* settings at once, which spreads the cost of a callback */

/* A release time at a site, and what the curve has worked out about them. */
typedef struct {
    double time, flight; /* as it was set, and with the time offset */
    int32_t site;
    uint32_t interval; /* spline: the piece that the time falls in, */
    double offset;     /* and how far into it */
    double kept, lost; /* analytic: W(x)/x, the share of the depth still recaptured, and the rest */
} setting;

/* A panel's temperatures, likewise. */
typedef struct {
    double log_temperature[RR_NODES];
    double eta[RR_NODES], norm[RR_NODES]; /* analytic: depth / temperature, and 1 / g(eta) */
} temperatures;

typedef struct {
    double f[RR_NODES], q[RR_NODES];
    double log_q[RR_NODES]; /* which stays finite where q underflows */
} fractions;

/* The least that the caller needs. A rough f is good to 1e-8 or so, enough for a test of fit. */
typedef enum { ROUGH_F, ONLY_F, WITH_Q, WITH_LOG_Q } detail;

typedef struct {
    /* These two may be NULL. They work out, once, what `rows` will need again and again. */
    void (*prepare_setting)(const rr_curve *, setting *);
    void (*prepare_temperatures)(const rr_curve *, temperatures *);
    /* Fills out[setting], with f above 0. There are at most CURVE_BATCH for a callback. */
    rr_status (*rows)(const rr_curve *, const temperatures *, const setting *, size_t count, detail,
                      fractions *out);
    int has_edges; /* f may have kinks or steps in temperature */
} curve_type;

extern const curve_type analytic_curve, spline_curve, callback_curve, depths_curve;

setting curve_setting(const rr_curve *, double time, int32_t site);
/* Completes the temperatures from their logarithms. */
void curve_prepare(const rr_curve *, temperatures *);
rr_status curve_rows(const rr_curve *, const temperatures *, const setting *, size_t count, detail,
                     fractions *out);
int curve_has_edges(const rr_curve *);

/* The site that stands for all those with the same f. */
static inline int32_t curve_site(const rr_curve *curve, double time, int32_t site)
{
    return curve->depths.sites && time > 0 ? site : 0;
}

#endif
