/* The curve's values on a tree of places in log temperature, worked out when first needed.
 *
 * The prior's range is cut into equal roots, which are halved as often as a posterior needs. A tile
 * does not depend on the data, so it serves run after run. */
#ifndef RR_TILES_H
#define RR_TILES_H

#include "core/tallies.h"

#define GROUP 16 /* candidates that the gain loops take at once */

/* What a likelihood wants of the curve. */
typedef struct {
    double survival; /* if above 0, a row's miss is log(1 - survival * f), and otherwise q */
    int roots;       /* the candidates' table holds sqrt f, and not q */
} tile_form;

/* The curve at one slot. */
typedef struct {
    double log_f[RR_NODES], f[RR_NODES], miss[RR_NODES];
} row;

typedef struct tile {
    temperatures at;
    double left, width; /* in roots, so that both are exact */
    row *rows;
    unsigned char *filled;
    size_t room;        /* for rows */
    double *candidates; /* [node][candidate] */
    double roughness;   /* that table's largest step between neighbouring nodes */
    struct tile *half[2];
} tile;

typedef struct {
    row uncached[CURVE_BATCH];
    const tallies *data; /* which has the curve and its settings */
    tile_form form;
    double log_low, root_width;
    tile **roots;
    size_t root_count;
    size_t cached; /* slots whose rows are kept */
    size_t padded; /* the number of candidates, rounded up to whole groups */
} tiles;

/* Some terms, with their rows on one tile. Those last until the next call for rows. */
typedef struct {
    const term *terms;
    size_t count;
    const row *rows[CURVE_BATCH];
} batch;

/* Starts from a struct of zeros. */
rr_status tiles_init(tiles *, const tallies *, tile_form, double log_low, double log_high);
void tiles_forget(tiles *);
void tiles_free(tiles *);
size_t tiles_count(const tiles *);

/* These two return NULL if memory ran out. */
tile *tiles_root(tiles *, size_t index);
tile *tiles_descend(const tiles *, tile *from, double left, double width);

/* Tiles outside the tree: at a place, or on up to RR_NODES log temperatures. Empty them after. */
void tile_place(const tiles *, tile *, double left, double width);
void tile_on_grid(const tiles *, tile *, const double *log_temperatures, size_t count);
void tile_empty(tile *);

/* Fills the table of candidates. Its padding repeats the last of them. */
rr_status tile_tabulate(const tiles *, tile *);
rr_status tile_fill(tiles *, tile *, batch *);

static inline detail form_detail(tile_form form)
{
    return form.survival == 1 ? WITH_LOG_Q : WITH_Q;
}

static inline double tiles_log_temperature(const tiles *all, double position)
{
    return all->log_low + all->root_width * position;
}

/* Makes a batch of the first CURVE_BATCH of some terms. */
static inline rr_status tile_rows(tiles *all, tile *t, const term *terms, size_t count, batch *out)
{
    out->terms = terms;
    out->count = count = fewest(count, CURVE_BATCH);
    for (size_t i = 0; i < count; i++) {
        size_t s = terms[i].slot;
        if (s >= t->room || !t->filled[s])
            return tile_fill(all, t, out);
        out->rows[i] = t->rows + s;
    }
    return RR_OK;
}

/* The same for the gathered terms, from `first` on. */
static inline rr_status tile_batch(tiles *all, tile *t, size_t first, batch *out)
{
    return tile_rows(all, t, all->data->terms + first, all->data->term_count - first, out);
}

#endif
