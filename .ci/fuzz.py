"""Feed one parser what atheris makes of some sound files. See check-fuzz."""

import atexit
import contextlib
import importlib
import io
import pkgutil
import sys
import tempfile
import warnings
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["pybayesrr"]):
    import pybayesrr as rr
    from pybayesrr._imaging.sites.text_file import read_positions

    # The package imports its parts when they are first needed, which would be too late.
    for module in pkgutil.walk_packages(rr.__path__, "pybayesrr."):
        if module.name.split(".")[1] in ("_base", "_data", "_io", "_protocols"):
            importlib.import_module(module.name)

RELEASED = Path(__file__).parents[1] / "tests" / "released"
SCRATCH = tempfile.TemporaryDirectory()
atexit.register(SCRATCH.cleanup)
TEXT = [
    "t_us,atoms,trials\n0,58,60\n10,41,60\n20,25,60\n",
    '# title\nt (µs);survival (%);error;"label"\n0;96,5;2,1;"a\nb"\n10;70;4;#2\ntotal;;;\n',
    "time\t0 ms\t0.01 ms\t0.02 ms\nlost\t1\t9\tn/a\nshots\t30\t30\t30\n",
    "shot site t_us loaded atoms\n0 1 5 yes 1\n0 2 5 yes 0\n1 1 9 no 0\n1 2 9 yes 1\n",
]
JSON = [
    '{"t_us": [0, 10], "atoms": [[1, 1, 0], [0, 1]], "run": {"trials": 1, "note": "a"}} // end',
    '{"t": "5 us", "atoms": 1, "site": 3}\n{"t": "9 us", "atoms": null, "site": 4}\n{"t"',
    '{"columns": ["t_us", "atoms", "trials"], "data": [[0, 5, 6], [10, 2, 6]]}',
]
OCTAVE = [
    "# name: t_us\n# type: double_range\n# base, limit, increment\n0 20 10\n\n"
    "# name: atoms\n# type: matrix\n# rows: 1\n# columns: 3\n 5 3 NA\n\n"
    "# name: s\n# type: scalar struct\n# ndims: 2\n 1 1\n# length: 2\n"
    "# name: trials\n# type: int32 matrix\n# ndims: 2\n 1 3\n 6\n 6\n 6\n\n"
    "# name: c\n# type: cell\n# rows: 1\n# columns: 1\n"
    "# name: <cell-element>\n# type: string\n# elements: 1\n# length: 2\nab\n"
]
POSITIONS = ["# row column\n1.5 2\n3 4\n", " ,X,Y\n1,2.5,3\n2,8,9\n", "x;y\n1,5;2\n(3, 4)\n"]


def read(data: bytes) -> None:
    """Read a file that is open."""
    rr.read(io.BytesIO(data))


def saved(data: bytes) -> Path:
    """Return the path of a file that holds the data."""
    (path := Path(SCRATCH.name, "file")).write_bytes(data)
    return path


def resume(data: bytes) -> None:
    """Read a journal, and go on with it."""
    with contextlib.suppress(rr.InputError):
        read(data)
    rr.resume(saved(data)).close()


def released(pattern: str) -> list[str]:
    """Return the files that releases stored."""
    return [path.read_text("utf-8") for path in sorted(RELEASED.glob(f"*/{pattern}"))]


PARSERS = {
    "text": (read, TEXT),
    "json": (read, JSON),
    "octave": (read, OCTAVE),
    "journal": (resume, released("*.journal")),
    "record": (read, released("record.?sv") + released("sites.csv")),
    "positions": (lambda data: read_positions(saved(data)), POSITIONS),
}


def main(name: str, *arguments: str) -> None:
    """Fuzz a parser. The arguments are libFuzzer's, of which the first is a folder or a file."""
    parse, seeds = PARSERS[name]
    if Path(arguments[0]).is_dir():
        for number, seed in enumerate(seeds):
            Path(arguments[0], f"seed-{number}").write_text(seed, "utf-8")

    def attempt(data: bytes) -> None:
        with contextlib.suppress(rr.InputError):
            parse(data)

    warnings.simplefilter("error")
    atheris.Setup([sys.argv[0], *arguments], attempt)
    atheris.Fuzz()


if __name__ == "__main__":
    main(*sys.argv[1:])
