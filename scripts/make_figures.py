"""Draw the paper's tables and figures from the records in outputs/."""

import sys

from hot.report import main

if __name__ == "__main__":
    sys.exit(main())
