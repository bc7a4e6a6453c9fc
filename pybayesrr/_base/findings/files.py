"""The words for what is found in a file, whatever its columns hold."""

from ..formatting import few
from .finding import Words


def _commented(count: int, place: str, numbers: tuple[int, ...]) -> str:
    return (
        f"{count} rows start with #, % or //, and were left out as comments "
        f"({few((f'{place} {number}' for number in numbers), 5)}); "
        "if that is how their labels start, put those in quotes."
    )


def _failed_shots(count: int, of: int, camera: str, files: tuple[str, ...]) -> str:
    lost = "Its images in them" if count == of else "Its images in them, and their results,"
    return (
        f"labscript marks {count} of {of} shots as failed_shot for the camera {camera!r} "
        f"({few(files, 3)}). {lost} were left out, since after a missed trigger each image is "
        "stored under another's name."
    )


WORDS: Words = {
    "missing-rows/commented": _commented,
    "missing-rows/failed-shots": _failed_shots,
    "missing-rows/last-line": "The last line was cut short, and was left out.",
    "missing-rows/last-bytes": "The last {count} bytes are no whole array, and were left out.",
    "missing-rows/stopped": "The scan was stopped before its end, or is still running. The points "
    "that it had taken were read.",
}
