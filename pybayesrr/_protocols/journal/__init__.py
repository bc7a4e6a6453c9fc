"""Writing a run's journal. Its format is in `_io.formats.journal`."""
