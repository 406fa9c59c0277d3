"""Reading matrices and certificates."""
