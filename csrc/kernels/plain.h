/* The same arithmetic on a grid of temperatures that the caller chose. */

static rr_status log_likelihood(rr_posterior *p, const rr_rows *rows,
                                const double *log_temperatures, double *out, size_t count)
{
    TRY(tally_to(p, rows, rows->points));
    TRY(gather(p));
    p->cached = 0;
    for (size_t first = 0; first < count; first += RR_NODES) {
        tile t = {0};
        panel here = {0};
        for (size_t j = 0; j < RR_NODES; j++)
            t.at.log_temperature[j] = log_temperatures[fewest(first + j, count - 1)];
        prepare_temperatures(&p->model.curve, &t.at);
        TRY(evaluate(p, &t, &here));
        memcpy(out + first, here.log_p, fewest(RR_NODES, count - first) * sizeof *out);
    }
    return RR_OK;
}

static void moments(const double *log_temperatures, const double *log_weights, size_t count,
                    double *weights, double *summary)
{
    double top = -INFINITY, total = 0, mean = 0, variance = 0;
    for (size_t j = 0; j < count; j++)
        top = most(top, log_weights[j]);
    for (size_t j = 0; j < count; j += LANES) {
        double lanes[LANES] = {0};
        size_t size = fewest(LANES, count - j) * sizeof *lanes;
        memcpy(lanes, log_weights + j, size);
        vstore(lanes, vexp(vsub(vload(lanes), vset(top))));
        memcpy(weights + j, lanes, size);
    }
    for (size_t j = 0; j < count; j++)
        total += weights[j];
    for (size_t j = 0; j < count; j++)
        mean += (weights[j] /= total) * log_temperatures[j];
    for (size_t j = 0; j < count; j++)
        variance += weights[j] * (log_temperatures[j] - mean) * (log_temperatures[j] - mean);
    summary[RR_LOG_TEMPERATURE] = mean;
    summary[RR_VARIANCE] = variance;
}

static rr_status gains_on_grid(rr_posterior *p, const double *log_temperatures,
                               const double *weights, size_t count, double *out)
{
    sample *s = &p->nodes;
    size_t tile_count = (count + RR_NODES - 1) / RR_NODES;
    TRY(reserve_sample(s, count + LANES));
    tile *tiles = allocate_zeros(tile_count * sizeof *tiles);
    rr_status status = tiles ? RR_OK : RR_NO_MEMORY;
    for (size_t i = 0; i < tile_count && !status; i++) {
        for (size_t j = 0; j < RR_NODES; j++)
            tiles[i].at.log_temperature[j] = log_temperatures[fewest(i * RR_NODES + j, count - 1)];
        prepare_temperatures(&p->model.curve, &tiles[i].at);
        status = tabulate(p, tiles + i);
    }
    if (!status) {
        for (; s->count < count; s->count++) {
            size_t j = s->count;
            s->weight[j] = weights[j];
            s->offset[j] = log_temperatures[j];
            s->nuisance[j] = known_nuisance(p->model.loading, p->model.nuisance);
            s->row[j] = tiles[j / RR_NODES].candidates + j % RR_NODES * p->padded;
        }
        centre_sample(s);
        centre_sample(s); /* again, for the rounding error of a mean far from 0 */
        all_gains(s, p->model.loading, 0, p->padded, p->gains);
        memcpy(out, p->gains, p->candidates * sizeof *out);
    }
    for (size_t i = 0; i < tile_count && tiles; i++)
        empty_tile(tiles + i);
    discard(tiles);
    return status;
}
