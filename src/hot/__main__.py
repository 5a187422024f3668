"""`python -m hot` is the `hot` command."""

import sys

from hot.cli import main

if __name__ == "__main__":
    sys.exit(main())
