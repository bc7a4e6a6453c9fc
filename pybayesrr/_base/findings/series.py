"""The words of what is found among many fits: in a series, its line, or an archive."""

from .finding import Words

_SHARE = (
    "Too few of these shots are at t = 0 to tell the temperature from λ or survival, so it "
    "reads low. If the points have the same λ or survival, share it: shared_baseline=True "
    "(--shared-baseline)."
)

WORDS: Words = {
    "bad-group": "Left out of the series: {labels}. For {first}: {why}.",
    "no-baseline": "A single release time cannot tell the temperature from λ or survival, as at "
    "{labels}: take some shots at t = 0, and share the baseline (shared_baseline=True, or "
    "--shared-baseline).",
    "baselines-differ": "The points do not share one baseline (p = {chance:.1g}), as when atoms "
    "are lost during a hold, and the difference is read as temperature: give each point its own "
    "shots at t = 0, and do not share the baseline.",
    "prior-bound/baseline": _SHARE,
    "uninformative/baseline": _SHARE,
    "floor/runs": "More atoms are seen after long releases than the model allows: pass such a run "
    "to estimate, which says how high a floor it favours.",
    "drift/runs": "Rows at the same release time disagree along the run: pass it to estimate, "
    "which says what changed.",
    "no-line-fits": "The points miss the best line by more than chance allows (p = {chance:.1g}), "
    "so its slope is only an average and its error bar is too small: plot the series, and fit a "
    "narrower range.",
    "prior-bound/line": "An end of the line leans on a bound of the prior, which biases the slope: "
    "take more shots, or widen the prior.",
}
