/* Every kernel, in order of dependence. A backend includes its vectors, names itself, and then
 * includes this. */
#include "../vec/elementary.h"

#define TRY(call)                                                                                  \
    do {                                                                                           \
        rr_status failure = (call);                                                                \
        if (failure)                                                                               \
            return failure;                                                                        \
    } while (0)

#include "memory.h"
#include "lambert.h"
#include "curve.h"
#include "trajectories.h"
#include "state.h"
#include "tallies.h"
#include "tiles.h"
#include "survival.h"
#include "likelihood.h"
#include "grid.h"
#include "follow.h"
#include "misfit.h"
#include "posterior.h"
#include "gain.h"
#include "choose.h"
#include "plain.h"
#include "blocks.h"
#include "runs.h"

const rr_kernels BACKEND = {
    .name = BACKEND_NAME,
    .lambert_w = lambert_w,
    .fraction = fraction,
    .trajectories = trajectories,
    .moments = moments,
    .accepts = accepts,
    .create = create,
    .destroy = destroy,
    .summarise = summarise,
    .nodes = nodes,
    .gains = gains,
    .ask = ask,
    .log_likelihood = log_likelihood,
    .gains_on_grid = gains_on_grid,
    .summarise_runs = summarise_runs,
    .summarise_each = summarise_each,
    .simulate = simulate,
};
