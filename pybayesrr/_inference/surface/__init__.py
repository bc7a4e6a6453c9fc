"""Temperature as a smooth function of some knobs, and where it is lowest.

`knobs` maps settings onto a box, `prior` says what smooth means there, `fit` gives the posterior,
`contest` finds the settings that may be the coldest, and `search` makes a `minimum` of them.
"""
