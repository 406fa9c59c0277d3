"""What users call: the problem classes, `solve`, `solve_many` and `verify`."""
