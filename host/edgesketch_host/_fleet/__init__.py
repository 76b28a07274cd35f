"""A fleet on disk: host.toml, the keys, and the files that `init` writes."""
