"""`python -m conicgauss`."""

import sys

from conicgauss.cli.main import console

if __name__ == "__main__":
    sys.exit(console())
