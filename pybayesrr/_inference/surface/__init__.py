"""Temperature as a smooth function of some knobs, and where it is lowest. It knows nothing of files.

`knobs` maps settings onto a box, `prior` says what smooth means there, `fit` gives the posterior,
`contest` finds the settings that may be the coldest, and `minimum` reports on them.
"""
