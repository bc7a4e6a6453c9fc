"""A single-shot routine for lyse: it takes in a shot, and has runmanager queue the next.

It needs three globals: ``release_time`` in seconds, ``run_name`` and ``shot_number``. An earlier
routine, ``count_atoms``, saves the results ``loaded`` and ``recaptured``. To start, choose a new
``run_name``, set the other two globals to 0, and engage. The run is kept in a journal beside this
file, because lyse loses its ``routine_storage`` at every restart.

It has been run in lyse 3.3 and runmanager 3.3, with simulated shots in place of BLACS.
"""

from pathlib import Path

import lyse
import runmanager.remote

import pybayesrr as rr

TRAP = rr.Trap("Rb87", depth="700 uK", waist="1.1 um", wavelength="852 nm")
MODEL = rr.Model(TRAP, loading=rr.SingleAtom(), recapture="ballistic")
PRECISION, MOST_SHOTS = 0.1, 2000

shot = lyse.Run(lyse.path)
values = shot.get_globals()
journal = Path(__file__).with_name(f"{values['run_name']}.journal")

with rr.resume(journal) if journal.exists() else rr.Adaptive(MODEL, journal=journal) as run:
    # lyse may analyse a shot again, and it must not count twice.
    is_next = values["shot_number"] == len(run.record)
    if is_next:
        loaded, recaptured = shot.get_results("count_atoms", "loaded", "recaptured")
        run.tell(values["release_time"], min(recaptured, loaded), loaded)
    result, shots, release_time = run.estimate(), len(run.record), run.ask()

if is_next:
    shot.save_result("temperature", result.temperature)
    shot.save_result("temperature_error", result.error)
    shot.save_result("temperature_flags", " ".join(result.flags))
    if result.error > PRECISION * result.temperature and shots < MOST_SHOTS:
        runmanager.remote.set_globals({"release_time": release_time, "shot_number": shots})
        runmanager.remote.engage()
else:
    print(f"Shot {values['shot_number']} is left out: {journal.name} expects shot {shots}.")
