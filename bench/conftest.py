"""Times our code and its baselines in one run, and ends with a table of their ratios."""

import gc
import platform
import time
import tracemalloc
from collections import defaultdict
from pathlib import Path

import pytest
from threadpoolctl import threadpool_limits

import pybayesrr as rr

PAGE = Path(__file__).parents[1] / "docs" / "speed.md"
ROWS = []
# The processor's time leaves out other programs' turns, but on Windows it is too coarse.
CLOCK = time.perf_counter if platform.system() == "Windows" else time.process_time


def pytest_addoption(parser):
    parser.addoption("--limits", action="store_true", help="time calls at the stated limits too")
    parser.addoption("--page", action="store_true", help="put the figures into docs/speed.md")


@pytest.fixture(autouse=True)
def one_thread():
    with threadpool_limits(1):
        yield


@pytest.fixture
def race(benchmark):
    """Return a function that runs contenders in turn, and gives the best time of each.

    Taking turns spreads a shared machine's slow spells over all of them. A contender is a function,
    or a pair of an untimed setup and a function of its result. pytest-benchmark keeps the figures.
    Work on other threads or in other processes needs the `wall` clock.
    """

    def run(rounds=15, *, wall=False, **contenders):
        times, clock = defaultdict(list), time.perf_counter if wall else CLOCK
        pairs = {n: c if isinstance(c, tuple) else (None, c) for n, c in contenders.items()}

        def one_round():
            for name, (setup, work) in pairs.items():
                for _ in range(2):
                    given = (setup(),) if setup else ()
                    start = clock()
                    work(*given)
                    times[name].append(clock() - start)
                    if times[name][-1] > 0.1:  # anything shorter is tried again on warm caches
                        break

        gc.collect()
        benchmark.pedantic(one_round, rounds=rounds)
        best = {name: min(each) for name, each in times.items()}
        benchmark.extra_info.update(best)
        return best

    return run


@pytest.fixture
def report():
    """Return a function that adds a row: `value` is measured against `other`."""

    def add(work, value, against, other, *, faster=None, at_most=None, unit="s"):
        size = "long" if unit == "s" else "large"
        if at_most is None:
            ratio, target = other / value, faster and f"at least {faster:g} times as fast"
            verdict = faster and ratio >= faster
        else:
            ratio, target = value / other, f"at most {at_most:g} times as {size}"
            verdict = ratio <= at_most
        target = f"{target}: {'met' if verdict else 'MISSED'}" if target else ""
        words = ("as fast" if unit == "s" else "as small") if value < other else f"as {size}"
        shown = f"{float(f'{max(value / other, other / value):.2g}'):g} × {words}"
        ROWS.append((work, show(value, unit), against, show(other, unit), shown, target))

    return add


@pytest.fixture
def peak_memory():
    """Return a function that gives the most bytes that Python and NumPy hold during a call."""

    def measure(work, *arguments):
        tracemalloc.start()
        work(*arguments)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    return measure


def show(value, unit):
    prefixes = {"G": 1e9, "M": 1e6, "k": 1e3, "": 1, "m": 1e-3, "µ": 1e-6, "n": 1e-9}
    prefix = next((p for p, size in prefixes.items() if value >= 0.9995 * size), "n")
    return f"{value / prefixes[prefix]:.3g} {prefix}{unit}"


def processor():
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(": ")[2] for line in lines if line.startswith("model name")]
    return names[0] if names else platform.processor()


def fill_page():
    """Renew each row of the page's tables that names a work and a rival measured in this run."""
    figures = {(row[0], row[2]): row[:5] for row in ROWS}
    lines = []
    for line in PAGE.read_text(encoding="utf-8").splitlines():
        cells = [cell.strip() for cell in line.split("|")]
        row = len(cells) == 7 and figures.get((cells[1], cells[3]))
        lines.append(f"| {' | '.join(row)} |" if row else line)
    PAGE.write_text("\n".join(lines) + "\n", encoding="utf-8")


def pytest_terminal_summary(terminalreporter, config):
    if config.getoption("page"):
        fill_page()
    terminalreporter.section(f"ratios on {processor()}, {rr.kernels.backend()}")
    rows = [("work", "ours", "against", "that", "ours is", "target"), *ROWS]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    rows.insert(1, ["-" * width for width in widths])
    for row in rows:
        terminalreporter.write_line(f"| {' | '.join(map(str.ljust, row, widths))} |")
