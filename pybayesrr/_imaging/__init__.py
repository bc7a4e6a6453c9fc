"""From camera frames to photon counts, and from those to atoms."""
