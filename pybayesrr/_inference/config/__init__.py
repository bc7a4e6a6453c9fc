"""A model from the settings of a TOML file or a command line."""
