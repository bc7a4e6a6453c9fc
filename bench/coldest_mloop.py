"""M-LOOP's Gaussian process on one landscape of `coldest.py`, in 100 settings of 30 sites.

Run ``python bench/coldest_mloop.py FAMILY SEED SHOTS``, with M-LOOP and a NumPy below 2.3. It
maximises the survival at the release time that suits twice the lowest temperature.
"""

import os
import sys
import tempfile
import types

import numpy as np
from coldest import MODEL, TIMES, shoot
from landscapes import Landscape

# Only its neural network needs TensorFlow.
sys.modules["mloop.neuralnet"] = types.ModuleType("neuralnet")
from mloop.controllers import create_controller  # noqa: E402
from mloop.interfaces import Interface  # noqa: E402

SETTINGS = 100


class Experiment(Interface):
    """The cost is the share of the atoms that is lost."""

    def __init__(self, land, seed, tries):
        super().__init__(log_filename=None, console_log_level=40)
        self.land, self.luck, self.tries = land, np.random.default_rng(seed), tries
        self.time = TIMES[abs(MODEL.fraction(2 * land.coldest, TIMES) - 0.5).argmin()]

    def get_next_cost_dict(self, params_dict):
        """Take the shots of one setting."""
        kept, loaded = shoot(self.luck, self.land, params_dict["params"], self.time, self.tries)
        share = (kept + 0.5) / (loaded + 1)
        return {"cost": 1 - share, "uncer": np.sqrt(share * (1 - share) / loaded), "bad": False}


if __name__ == "__main__":
    family, seed, shots = sys.argv[1], int(sys.argv[2]), int(sys.argv[3])
    land = Landscape(family, seed, 4)
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        controller = create_controller(
            Experiment(land, seed, 30 * shots // SETTINGS),
            controller_type="gaussian_process",
            max_num_runs=SETTINGS,
            num_params=4,
            min_boundary=[0] * 4,
            max_boundary=[1] * 4,
            no_delay=False,
            controller_archive_filename=None,
            learner_archive_filename=None,
        )
        controller.optimize()
    answers = controller.best_params, controller.predicted_best_parameters
    print(family, seed, "best seen {:.1%}, predicted {:.1%}".format(*map(land.excess, answers)))
