"""One file per theorem: its compiler beside its decoder."""
