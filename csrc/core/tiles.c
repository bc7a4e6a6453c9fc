#include "core/tiles.h"

#include "core/memory.h"
#include "core/rules.h"
#include "simd/loops.h"

#define ROOT_WIDTH 1.1 /* over half this, 16 nodes hold the built-in curves to rounding error */
#define SPARE_ROWS 512 /* slots beyond the candidates whose rows a tile keeps */

rr_status tiles_init(tiles *all, const tallies *data, tile_form form, double log_low,
                     double log_high)
{
    all->data = data;
    all->form = form;
    all->log_low = log_low;
    all->root_count = (size_t)((log_high - log_low) / ROOT_WIDTH) + 1;
    all->root_width = (log_high - log_low) / (double)all->root_count;
    all->cached = data->candidates + SPARE_ROWS;
    all->padded = (data->candidates + GROUP - 1) / GROUP * GROUP;
    all->roots = allocate_zeros(all->root_count * sizeof *all->roots);
    return all->roots ? RR_OK : RR_NO_MEMORY;
}

void tile_empty(tile *t)
{
    discard(t->rows);
    discard(t->candidates);
}

static void free_tile(tile *t)
{
    if (t) {
        free_tile(t->half[0]);
        free_tile(t->half[1]);
        tile_empty(t);
        discard(t);
    }
}

void tiles_forget(tiles *all)
{
    for (size_t i = 0; i < all->root_count && all->roots; i++) {
        free_tile(all->roots[i]);
        all->roots[i] = NULL;
    }
}

void tiles_free(tiles *all)
{
    tiles_forget(all);
    discard(all->roots);
}

static size_t count_below(const tile *t)
{
    return t ? 1 + count_below(t->half[0]) + count_below(t->half[1]) : 0;
}

size_t tiles_count(const tiles *all)
{
    size_t count = 0;
    for (size_t i = 0; i < all->root_count; i++)
        count += count_below(all->roots[i]);
    return count;
}

void tile_place(const tiles *all, tile *t, double left, double width)
{
    *t = (tile){.left = left, .width = width};
    for (int j = 0; j < RR_NODES; j++)
        t->at.log_temperature[j] = tiles_log_temperature(all, left + width * rr_rule.node[j]);
    curve_prepare(all->data->curve, &t->at);
}

void tile_on_grid(const tiles *all, tile *t, const double *log_temperatures, size_t count)
{
    *t = (tile){0};
    for (size_t j = 0; j < RR_NODES; j++)
        t->at.log_temperature[j] = log_temperatures[fewest(j, count - 1)];
    curve_prepare(all->data->curve, &t->at);
}

static tile *tile_at(const tiles *all, tile **link, double left, double width)
{
    if (!*link && (*link = allocate(sizeof(tile))))
        tile_place(all, *link, left, width);
    return *link;
}

tile *tiles_root(tiles *all, size_t index)
{
    return tile_at(all, all->roots + index, (double)index, 1);
}

tile *tiles_descend(const tiles *all, tile *t, double left, double width)
{
    while (t && t->width > width) {
        double half = t->width / 2;
        int upper = left >= t->left + half;
        t = tile_at(all, t->half + upper, t->left + upper * half, half);
    }
    return t;
}

static rr_status make_room(tile *t, size_t room)
{
    row *rows = allocate(room * (sizeof(row) + 1));
    if (!rows)
        return RR_NO_MEMORY;
    unsigned char *filled = memset(rows + room, 0, room);
    for (size_t s = 0; s < t->room; s++)
        if ((filled[s] = t->filled[s]))
            rows[s] = t->rows[s];
    discard(t->rows);
    t->rows = rows, t->filled = filled, t->room = room;
    return RR_OK;
}

rr_status tile_fill(tiles *all, tile *t, batch *out)
{
    setting missing[CURVE_BATCH];
    fractions values[CURVE_BATCH];
    size_t which[CURVE_BATCH], needed = 0;
    if (t->room < fewest(all->cached, all->data->count))
        TRY(make_room(t, fewest(all->cached, 2 * all->data->count)));
    for (size_t i = 0; i < out->count; i++) {
        size_t s = out->terms[i].slot;
        if (s < t->room && t->filled[s]) {
            out->rows[i] = t->rows + s;
        } else {
            missing[needed] = all->data->slots[s].at;
            which[needed++] = i;
        }
    }
    if (!needed)
        return RR_OK;
    TRY(curve_rows(all->data->curve, &t->at, missing, needed, form_detail(all->form), values));
    for (size_t k = 0; k < needed; k++) {
        size_t s = out->terms[which[k]].slot;
        row *made = s < t->room ? t->rows + s : all->uncached + k;
        hot.make_row(values + k, all->form.survival, made);
        if (s < t->room)
            t->filled[s] = 1;
        out->rows[which[k]] = made;
    }
    return RR_OK;
}

rr_status tile_tabulate(const tiles *all, tile *t)
{
    const tallies *data = all->data;
    const int roots = all->form.roots;
    double *table = allocate(RR_NODES * all->padded * sizeof *table), roughness = 0;
    if (!table)
        return RR_NO_MEMORY;
    for (size_t first = 0; first < all->padded; first += GROUP) {
        setting settings[GROUP];
        fractions values[GROUP];
        for (size_t i = 0; i < GROUP; i++)
            settings[i] = data->slots[fewest(first + i, data->candidates - 1)].at;
        rr_status status =
            curve_rows(data->curve, &t->at, settings, GROUP, roots ? ONLY_F : WITH_Q, values);
        if (status) {
            discard(table);
            return status;
        }
        roughness = most(roughness, hot.tabulate_group(values, roots, table + first, all->padded));
    }
    t->candidates = table;
    t->roughness = roughness;
    return RR_OK;
}
