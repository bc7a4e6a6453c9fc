/* The curve's values on the tree of panels, worked out when first needed and then kept. */

static void place_tile(const rr_posterior *p, tile *t, double left, double width)
{
    *t = (tile){.left = left, .width = width};
    for (int j = 0; j < RR_NODES; j++)
        t->at.log_temperature[j] =
            p->model.log_low + p->root_width * (left + width * rr_rule.node[j]);
    prepare_temperatures(&p->model.curve, &t->at);
}

static void empty_tile(tile *t)
{
    discard(t->rows);
    discard(t->filled);
    discard(t->candidates);
}

static void free_tile(tile *t)
{
    if (t) {
        free_tile(t->half[0]);
        free_tile(t->half[1]);
        empty_tile(t);
        discard(t);
    }
}

static tile *tile_at(const rr_posterior *p, tile **link, double left, double width)
{
    if (!*link && (*link = allocate(sizeof(tile))))
        place_tile(p, *link, left, width);
    return *link;
}

/* The tile at a panel's own place, or NULL if memory ran out. */
INLINE tile *tile_of(const rr_posterior *p, const panel *here)
{
    tile *t = here->source;
    while (t && t->width > here->width) {
        double width = t->width / 2;
        int upper = here->left >= t->left + width;
        t = tile_at(p, t->half + upper, t->left + upper * width, width);
    }
    return t;
}

INLINE detail wanted(const rr_model *model)
{
    return model->loading == RR_SINGLE && model->nuisance == 1 ? WITH_LOG_Q : WITH_Q;
}

static void make_row(const rr_model *model, const fractions *in, row *out)
{
    double loss = 1 - model->nuisance;
    for (int j = 0; j < RR_NODES; j += LANES) {
        vec f = vload(in->f + j), miss = vload(in->q + j);
        vstore(out->f + j, f);
        vstore(out->log_f + j, vlog_near_one(f, vneg(miss)));
        if (model->loading == RR_SINGLE && loss > 0)
            miss = vlog_near_one(vfma(f, vset(loss), miss), vscale(f, -model->nuisance));
        else if (model->loading == RR_SINGLE)
            miss = vload(in->log_q + j);
        vstore(out->miss + j, miss);
    }
}

static rr_status fill_rows(rr_posterior *p, tile *t, const term *terms, size_t count,
                           const row **out)
{
    release missing[CURVE_BATCH];
    fractions values[CURVE_BATCH];
    size_t which[CURVE_BATCH], needed = 0;
    if (p->cached && !t->filled) {
        discard(t->rows);
        if (!(t->rows = allocate(p->cached * sizeof(row))) ||
            !(t->filled = allocate_zeros(p->cached)))
            return RR_NO_MEMORY;
    }
    for (size_t i = 0; i < count; i++) {
        size_t s = terms[i].slot;
        if (s < p->cached && t->filled[s]) {
            out[i] = t->rows + s;
        } else {
            missing[needed] = p->data.slots[s].at;
            which[needed++] = i;
        }
    }
    if (!needed)
        return RR_OK;
    TRY(curve_rows(&p->model.curve, &t->at, missing, needed, wanted(&p->model), values));
    for (size_t k = 0; k < needed; k++) {
        size_t s = terms[which[k]].slot;
        row *made = s < p->cached ? t->rows + s : p->uncached + k;
        make_row(&p->model, values + k, made);
        if (s < p->cached)
            t->filled[s] = 1;
        out[which[k]] = made;
    }
    return RR_OK;
}

/* Points `out` at the rows of up to CURVE_BATCH terms. They last until the next call. */
INLINE rr_status rows_of(rr_posterior *p, tile *t, const term *terms, size_t count, const row **out)
{
    for (size_t i = 0; i < count; i++) {
        size_t s = terms[i].slot;
        if (s >= p->cached || !t->filled || !t->filled[s])
            return fill_rows(p, t, terms, count, out);
        out[i] = t->rows + s;
    }
    return RR_OK;
}

/* Tabulates the candidates on a tile. The padding repeats the last of them. */
static rr_status tabulate(rr_posterior *p, tile *t)
{
    double *table = allocate(RR_NODES * p->padded * sizeof *table);
    if (!table)
        return RR_NO_MEMORY;
    int poisson = is_poisson(p->model.loading);
    vec step = vset(0);
    for (size_t first = 0; first < p->padded; first += GROUP) {
        release times[GROUP];
        fractions values[GROUP];
        for (size_t i = 0; i < GROUP; i++)
            times[i] = p->data.slots[fewest(first + i, p->candidates - 1)].at;
        rr_status status =
            curve_rows(&p->model.curve, &t->at, times, GROUP, poisson ? ONLY_F : WITH_Q, values);
        if (status) {
            discard(table);
            return status;
        }
        for (size_t j = 0; j < RR_NODES; j++) {
            double *to = table + j * p->padded + first;
            for (size_t i = 0; i < GROUP; i++)
                to[i] = poisson ? values[i].f[j] : values[i].q[j];
            for (size_t i = 0; i < GROUP; i += LANES) {
                if (poisson)
                    vstore(to + i, vsqrt(vload(to + i)));
                if (j)
                    step = vmax(step, vabs(vsub(vload(to + i), vload(to + i - p->padded))));
            }
        }
    }
    t->candidates = table;
    t->roughness = vlargest(step);
    return RR_OK;
}

INLINE rr_status tabulated_tile(rr_posterior *p, const panel *here, tile **t)
{
    if (!(*t = tile_of(p, here)))
        return RR_NO_MEMORY;
    return (*t)->candidates ? RR_OK : tabulate(p, *t);
}
