"""Download DOTmark into this checkout's data/ folder, or unpack a zip that is already on disk."""

import sys

from hot.experiments.datasets.fetch import main
from hot.experiments.paths import CHECKOUT

if __name__ == "__main__":
    sys.exit(main(home=CHECKOUT))
