"""Routes from a problem to a checked result."""
