"""Draw all of docs/figures again, from simulated data: python docs/_scripts/figures.py."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
FIGURES = ROOT / "docs" / "figures"


def draw(*arguments: str | Path, prefix: str = "") -> None:
    """Run Python in an empty folder, and keep the pictures that it leaves there."""
    environment = os.environ | {"MPLBACKEND": "agg"}
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([sys.executable, *arguments], cwd=folder, env=environment, check=True)
        for picture in Path(folder).glob("*.png"):
            shutil.copyfile(picture, FIGURES / f"{prefix}{picture.name}")


if __name__ == "__main__":
    for page in ROOT / "docs" / "tutorial.md", ROOT / "docs" / "guides" / "coldest.md":
        blocks = re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.S)
        draw("-c", "\n".join(blocks), prefix=f"{page.stem}-")
    draw(ROOT / "examples" / "overview.py", "overview.png")
    draw(ROOT / "examples" / "heating_rate.py")
