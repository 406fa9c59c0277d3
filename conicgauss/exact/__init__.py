"""The trusted checker, which imports nothing from the package."""
