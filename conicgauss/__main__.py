"""`python -m conicgauss`."""

import sys

from conicgauss.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
