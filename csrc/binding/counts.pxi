# The passes over photon counts.
