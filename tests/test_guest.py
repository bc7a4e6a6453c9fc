"""The library inside someone else's process: imports, threads, fork and global state."""

import inspect
import multiprocessing
import subprocess
import sys
import textwrap
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from reference import LOADINGS, drive, model_of

import pybayesrr as rr

START = """
import sys
import numpy as np
import pybayesrr as rr
"""
MODEL = """
trap = rr.Trap("K41", depth="290 uK", waist="1.971 um", wavelength="790 nm")
model = rr.Model(trap, loading=rr.Poisson())
"""


def python(*parts):
    code = "\n".join(map(textwrap.dedent, parts))
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=100)
    assert done.stderr == ""
    return done.stdout.strip()


def test_importing_loads_nothing_heavy():
    show = "from pybayesrr import *; print(*{name.split('.')[0] for name in sys.modules})"
    loaded = python(START, show).split()
    assert "numpy" in loaded
    assert not {"scipy", "matplotlib", "h5py", "tqdm", "periodictable", "dask"} & set(loaded)


def test_every_public_name_is_there_and_documented():
    assert set(rr.__all__) <= set(dir(rr))
    assert all(getattr(rr, name).__doc__ for name in rr.__all__)
    with pytest.raises(AttributeError):
        _ = rr.no_such_name


def test_the_source_of_every_public_name_can_be_found():
    assert all(name in inspect.getsource(getattr(rr, name)) for name in {*rr.__all__} - {"kernels"})


def test_no_ask_or_tell_imports_anything(tmp_path):
    loop = f"""
    runs = [
        rr.Schedule(model, [0, 2e-5]),
        rr.APriori(model),
        rr.Adaptive(model, journal={str(tmp_path / "run.csv")!r}),
        rr.Adaptive(rr.Model(trap, loading=rr.SingleAtom(), recapture="ballistic")),
    ]
    array = rr.TweezerArray(model, 2)
    imported = []
    sys.addaudithook(lambda event, details: event == "import" and imported.append(details[0]))
    for shot in range(40):
        array.tell(array.ask(), [1, 0])
        for run in runs:
            run.tell(run.ask(), np.array(shot % 2, ">i4"))
            run.ask_many(3, pending=[0])
            try:
                run.tell(22, -1)
            except rr.InputError:
                pass
    print(imported)
    """
    assert python(START, MODEL, loop) == "[]"


def test_work_prints_nothing_starts_no_thread_and_changes_no_state():
    state = """
    import logging, os, random, signal, sys, threading, warnings
    import numpy as np, scipy.special, periodictable
    def state():
        return (
            np.geterr(), np.get_printoptions(), np.random.get_state()[1].tolist(),
            random.getstate(), warnings.filters[:], dict(os.environ), logging.root.handlers[:],
            signal.getsignal(signal.SIGINT), sys.float_info.min / 2 > 0,
        )
    before = state()
    threading.Thread.start = None
    """
    work = """
    truth = rr.Model(trap, loading=rr.Poisson(2))
    record = rr.simulate(rr.Adaptive(model), 4e-5, 99, truth=truth, seed=0)
    rr.study(rr.APriori(truth), 4e-5, 99, 99)
    rr.estimate(model, record), rr.least_squares(model, record)
    rr.estimate_many(model, record.times, [record.atoms] * 99)
    print(state() == before)
    """
    assert python(state, START, MODEL, work) == "True"


@pytest.mark.parametrize("loading", LOADINGS, ids=repr)
def test_one_thread_tells_while_others_read(loading):
    model = model_of(loading)
    run, alone = rr.Adaptive(model), drive(rr.Adaptive(model), 2500)
    shots = zip(alone.record.times, alone.record.atoms, strict=True)
    looks = threading.Semaphore(0)

    def write():
        # A fast machine would be done before any reader starts, so wait for one now and then.
        for shot, (time, atoms) in enumerate(shots):
            while shot % 250 == 0 and looks.acquire(blocking=False):
                pass
            assert shot % 250 or looks.acquire(timeout=60)
            assert run.ask() == time
            run.tell(time, atoms)
        return run

    def read():
        seen = []
        while not writer.done():
            seen.append(run.estimate().temperature)
            looks.release()
            assert run.ask() in run.times
            assert np.isfinite(run.information_gain()).all()
        return seen

    with ThreadPoolExecutor(3) as pool:
        writer = pool.submit(write)
        readers = [pool.submit(read) for _ in range(2)]
    assert writer.result().record == alone.record
    seen = np.concatenate([reader.result() for reader in readers])
    possible = np.r_[
        rr.Adaptive(model).estimate().temperature, rr.running_estimate(model, run.record)[0]
    ]
    assert len(set(seen)) >= 5
    assert np.abs(seen[:, None] / possible - 1).min(axis=1).max() < 1e-6


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
def test_a_run_works_after_a_fork_in_the_middle_of_an_estimate():
    forks = """
    import os, threading, warnings
    warnings.simplefilter("ignore", DeprecationWarning)
    run = rr.Adaptive(rr.Model(trap, loading=rr.SingleAtom()))
    for shot in range(300):
        run.tell(shot * 1e-7, shot % 3 > 0)
    expected = run.estimate()
    threading.Thread(target=lambda: all(iter(run.estimate, None)), daemon=True).start()
    codes = set()
    for _ in range(10):
        if (child := os.fork()) == 0:
            os._exit(7 * (run.estimate() == expected and run.ask() in run.times))
        codes.add(os.WEXITSTATUS(os.waitpid(child, 0)[1]))
    print(codes, flush=True)
    os._exit(0)
    """
    assert python(START, MODEL, forks) == "{7}"
