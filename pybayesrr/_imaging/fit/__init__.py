"""Finding the peaks in photon counts."""
