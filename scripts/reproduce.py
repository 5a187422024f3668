"""Run every experiment of the paper under one preset, then draw its tables and figures."""

import sys

if __name__ == "__main__":
    from hot.experiments.reproduce import main

    sys.exit(main(sys.argv[1:]))
