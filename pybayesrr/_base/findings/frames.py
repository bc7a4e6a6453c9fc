"""The words for what is doubtful in camera frames."""

from .finding import Words

WORDS: Words = {
    "close-sites": (
        "{close} of the {sites} sites are within {limit:g} spot widths of another, and the closest "
        "are {least:.1f} apart. A neighbour's light can then bias the temperature. Move the "
        "tweezers apart, sharpen the focus, or load every other site."
    ),
    "sites-moved/lost": (
        "In about {shots} of {of} shots, the spots were not where the site map has them, and could "
        "not be followed, so their light was missed. If the array has turned or grown, move the "
        "map with SiteMap.aligned. If it is another array, find its sites again."
    ),
    "sites-moved/outside": (
        "The spots moved, and {sites} of them left the frame. Exclude those sites, or read out "
        "more of the sensor."
    ),
    "sites-moved/offset": (
        "The spots are {pixels:.1f} pixels from the positions that were given, so counts misses "
        "their light. Move the map with SiteMap.aligned."
    ),
    "sites-moved/moving": (
        "The spots move during these frames, so the map is of the first {frames}. read and "
        "tell_frames follow them, but counts does not."
    ),
    "sites-moved/unmatched": (
        "No one move carries the map's {sites} sites onto the {spots} spots in these frames, so "
        "it has its old positions. Look at it with plot.frame, or find the sites again."
    ),
    "bad-images/blank": (
        "{shots} of {of} shots have a blank frame, as the unused end of a stack does, and were "
        "left out. The first is shot {first}, counting from 0."
    ),
    "stray-atoms/out-of-step": (
        "From shot {first} on, counting from 0, {share:.0%} of the sites gain an atom between the "
        "two images. So the pairs are out of step, as after a dropped frame, and the temperature "
        "is wrong. Read only the {first} shots before that."
    ),
}
