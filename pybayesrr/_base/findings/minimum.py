"""The words for what is found about the coldest setting."""

from .finding import Words


def _at_limit(ends: tuple[tuple[str, str, float], ...]) -> str:
    where = " and ".join(f"the {side} limit of {name}, {value:.12g}" for name, side, value in ends)
    return (
        f"The coldest setting is at {where}, so a colder one may lie beyond: widen the range, if "
        "the apparatus allows."
    )


WORDS: Words = {
    "at-limit": _at_limit,
    "depth-ignored/knob": "The knob {name} may change the trap's depth, but every shot was fitted "
    "at the model's, so a deeper trap passes for colder atoms: return to one depth before the "
    "release.",
    "no-baseline/minimum": "Too little is known of λ or survival near the coldest setting, so lost "
    "atoms cannot be told from hot ones, and the temperature rests on a guess: take some shots at "
    "t = 0 there.",
}
