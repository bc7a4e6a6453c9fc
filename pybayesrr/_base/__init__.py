"""What every layer uses: errors, checks, units, flags and formatting."""
