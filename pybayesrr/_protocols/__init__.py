"""Running an experiment: choosing times, and keeping every shot."""
