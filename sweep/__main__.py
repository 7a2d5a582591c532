"""`python -m sweep` is the `qnsweep` command."""

import sys

from sweep.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
