"""`hot figures`: draw the sweeps and the paper's experiments that have records in outputs/."""

import sys

from hot.report import main

if __name__ == "__main__":
    sys.exit(main())
