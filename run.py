"""Run a job or a sweep, for example `python run.py solver=hot data=classic res=512`. See `--help`."""

import sys

if __name__ == "__main__":
    from hot.experiments.main import main

    sys.exit(main(sys.argv[1:]))
