"""Measure the speed and memory of hot's solvers, a plain torch baseline and the peers, in one run."""

import sys

if __name__ == "__main__":
    from hot.experiments.benchmark.main import main

    sys.exit(main(sys.argv[1:]))
