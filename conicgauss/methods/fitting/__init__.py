"""Methods for Theorems 1 and 2 that use their structure: one cone, and separate entries."""
