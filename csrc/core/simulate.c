/* Simulated runs, whose loop over shots would be slow from Python. */
#include "core/posterior.h"

static int64_t draw(const double *cumulative, size_t count, double uniform)
{
    size_t low = 0;
    for (size_t high = count - 1; low < high;) {
        size_t middle = (low + high) / 2;
        if (cumulative[middle] > uniform)
            high = middle;
        else
            low = middle + 1;
    }
    return (int64_t)low;
}

rr_status rr_simulate(rr_posterior *p, const rr_experiment *plan, const double *uniform,
                      size_t first, size_t end, const rr_run *run)
{
    rr_rows rows = {.times = run->times, .atoms = run->atoms, .trials = run->trials};
    rows.detector = plan->detector, rows.photons = run->photons, rows.width = 1;
    if (!first)
        posterior_clear(p);
    for (size_t shot = first; shot < end; shot++) {
        if (shot && shot == plan->plug_in) {
            double atoms = 0;
            for (size_t i = 0; i < shot; i++)
                atoms += (double)run->atoms[i];
            /* a run with none is discarded */
            p->evidence.model.baseline = most(atoms, 0.5) / (double)shot;
        }
        size_t choice = (size_t)plan->choices[shot];
        rows.points = shot;
        if (plan->choices[shot] == RR_REPEAT)
            choice = (size_t)run->chosen[plan->plug_in];
        else if (plan->choices[shot] < 0)
            TRY(rr_ask(p, &rows, &choice));
        if (plan->choices[shot] <= RR_EXPLORE) {
            const size_t level = (size_t)(RR_EXPLORE - plan->choices[shot]);
            const size_t bin = (size_t)(rr_place(p) * (double)plan->bins);
            choice = (size_t)plan->explored[level * plan->bins + fewest(bin, plan->bins - 1)];
        }
        if (choice == RR_CALIBRATE)
            choice = plan->count - 1;
        run->chosen[shot] = (int32_t)choice;
        run->times[shot] = plan->times[choice];
        run->atoms[shot] =
            draw(plan->cumulative + choice * plan->outcomes, plan->outcomes, uniform[shot]);
        if (plan->photons) {
            const size_t image = (size_t)run->atoms[shot] * plan->draws + (size_t)run->draw[shot];
            run->photons[shot] = plan->photons[image];
            run->atoms[shot] = plan->rounded[image];
        }
        TRY(pulse_beat(&p->evidence.pulse, 2));
    }
    return RR_OK;
}
