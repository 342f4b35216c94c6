"""From a name, a class or a TOML file to a fingerprinter."""
