"""What a format returns: tables of arrays or cells, and what their names mean."""
