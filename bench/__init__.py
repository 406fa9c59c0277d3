"""Speed and memory targets. Run `python -m bench --help`."""
