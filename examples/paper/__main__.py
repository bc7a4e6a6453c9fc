"""Reproduce Glatthard et al., PRX Quantum 3, 040330 (2022), from simulated data.

Writes the figures to a folder, and prints the paper's numbers beside ours.
"""

import argparse
import io
import os
import sys
from pathlib import Path

from comparisons import one_atom, poisson_loading, wide_prior
from lab import Lab
from records import reordered, scans
from scaling import scaling
from tqdm import tqdm
from trajectories import trajectories

FIGURES = {
    "fig1-one-atom": one_atom,
    "fig2-scans": scans,
    "fig3-poisson-loading": poisson_loading,
    "fig4-scaling": scaling,
    "fig5-reordered": reordered,
    "fig6-wide-prior": wide_prior,
    "appendix-trajectories": trajectories,
}


def main() -> None:
    """Make each figure, then print the table."""
    parser = argparse.ArgumentParser("python examples/paper", description=__doc__)
    parser.add_argument("--output", type=Path, default="figures", help="default: %(default)s")
    parser.add_argument("--quick", action="store_true", help="a rough look: 100 runs, not 5000")
    parser.add_argument("--seed", type=int, default=0, help="default: %(default)s")
    parser.add_argument(
        "--workers", type=int, default=os.cpu_count() or 1, help="threads; default: all"
    )
    options = parser.parse_args()

    if options.seed < 0 or options.workers < 1:
        parser.error("--seed must be 0 or more, and --workers 1 or more")
    try:
        options.output.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        parser.error(str(error))
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a Windows code page has no λ

    rows = []
    for number, (name, draw) in enumerate(tqdm(FIGURES.items(), unit="figure", disable=None)):
        lab = Lab(options.quick, options.workers, (options.seed, number))
        draw(lab).savefig(options.output / f"{name}.png", dpi=110)
        rows += [(name.partition("-")[0], *row) for row in lab.rows]

    print(f"Ours are simulated, over {lab.runs} runs, with one standard error of sampling.\n")
    table = [("figure", "quantity", "paper", "ours"), *rows]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    for row in table:
        print("  ".join(map(str.ljust, row, widths)).rstrip())
    print(f"\nThe figures are in {options.output}")


if __name__ == "__main__":
    main()
