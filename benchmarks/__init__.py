"""Programs that measure edgesketch and write the figures in docs/. `make bench` runs all."""
