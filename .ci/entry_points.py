"""Run tests on the sanitised extension until every function that csrc/rr*.h declares has run.

check-sanitisers calls this with the folder of the objects and that of the package. The headers say
which functions there are and gcov which have run, so a new kernel needs no entry here.
"""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

# These always run, and between them they are quick and reach most. The others follow if need be.
FIRST = (
    "tests/test_kernels.py",
    "tests/cli/test_cli_arrays.py",
    "tests/data/test_frames.py",
    "tests/data/test_site_calibration.py",
    "tests/inference/test_sites.py",
    "tests/protocols/test_array.py",
    "tests/protocols/test_design.py",
)
THEN = ("protocols", "data", "inference", "physics", "simulation", "")


def output(*command: str | Path) -> str:
    """Return what a program prints."""
    return subprocess.run(command, check=True, text=True, stdout=subprocess.PIPE).stdout


def declared(scratch: Path) -> set[str]:
    """Return the functions of the interface, as the compiler sees them."""
    listing, names = scratch / "declared.txt", set()
    for header in Path("csrc").glob("rr*.h"):
        output("gcc", "-Icsrc", "-fsyntax-only", "-aux-info", listing, "-x", "c", header)
        names |= {*re.findall(r"csrc/rr\w*\.h:\S+ \*/ extern [^(]*?(\w+) \(", listing.read_text())}
    if not names:
        sys.exit("No functions were found in csrc/rr*.h.")
    return names


def executed(objects: Path) -> set[str]:
    """Return the functions that have run so far."""
    reports = output("gcov", "--json-format", "--stdout", *objects.glob("*.gcda")).splitlines()
    files = (file for report in reports for file in json.loads(report)["files"])
    return {f["name"] for file in files for f in file["functions"] if f["execution_count"]}


def run_tests(tree: Path, *paths: str) -> None:
    """Run some tests, and stop everything if one fails or a sanitiser objects."""
    # The C++ library must be there from the start, or the sanitiser cannot pass on an exception.
    libraries = (output("gcc", f"-print-file-name=lib{name}.so") for name in ("asan", "stdc++"))
    settings = {
        "LD_PRELOAD": " ".join(map(str.strip, libraries)),
        "ASAN_OPTIONS": "detect_leaks=0:allocator_may_return_null=1",  # Python frees little at exit
        "PYTHONPATH": str(tree),
    }
    # A sanitiser's report ends the process, so it must not be captured.
    pytest = [sys.executable, "-m", "pytest", "-qx", "-rf", "--capture=sys", *paths]
    if subprocess.run(pytest, cwd=tree, env=os.environ | settings).returncode not in (0, 5):
        sys.exit(f"{' '.join(paths)} failed under the sanitisers.")


def main(objects: Path, tree: Path) -> None:
    """Exit with an error unless every function has run."""
    functions = declared(objects)
    run_tests(tree, *FIRST)
    found = (sorted(tree.glob(f"tests/{folder}/**/test_*.py")) for folder in THEN)
    files = dict.fromkeys(str(path.relative_to(tree)) for paths in found for path in paths)
    waiting = [file for file in files if file not in FIRST]
    while lacking := functions - executed(objects):
        if not waiting:
            sys.exit(f"No test runs {', '.join(sorted(lacking))}.")
        print(f"Not yet run: {', '.join(sorted(lacking))}. Trying {waiting[0]}", flush=True)
        run_tests(tree, waiting.pop(0))
    print(f"All {len(functions)} functions of the C interface ran under the sanitisers.")


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
