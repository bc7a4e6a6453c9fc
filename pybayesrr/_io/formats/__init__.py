"""One file for each format that `read` opens."""
