"""From a TOML file and overrides to checked configurations."""
