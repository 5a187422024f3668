"""`make reproduce`: every experiment under one preset, then the tables and figures."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path

from hydra import compose, initialize_config_dir

from hot.errors import InputError
from hot.experiments import main as jobs
from hot.experiments.config import job_config
from hot.experiments.paths import CONFIGS, PUBLISHED_PRESET, sweep_folder
from hot.experiments.tracking import track

PRESETS = ("smoke", "quick", "cpu", "paper")
PUBLISHED = Path("paper_figures")
PAGE = Path("docs/reproduction.md")


def main(argv: list[str]) -> int:
    parser = argparse.ArgumentParser(
        description="Run the paper's experiments, then draw its tables and figures."
    )
    parser.add_argument("--preset", choices=PRESETS, default="quick", help="default: %(default)s")
    parser.add_argument(
        "--experiments", help="names with commas between them; default: all, but --publish leaves out beyond"
    )
    parser.add_argument(
        "--publish",
        action="store_true",
        help=f"with --preset {PUBLISHED_PRESET}: renew the committed records, {PUBLISHED}/ and {PAGE}",
    )
    parser.add_argument("--figures", type=Path, help="default: figures/ beside the records")
    parser.add_argument("overrides", nargs="*", help="Hydra overrides, such as logger.mode=online")
    arguments = parser.parse_intermixed_args(argv)

    publish = arguments.publish or "publish=true" in map(str.lower, arguments.overrides)
    # The benchmark publishes the jobs of `beyond`, on the performance page.
    experiments = arguments.experiments or ("glob(*,exclude=beyond)" if publish else "glob(*)")
    selection = [f"+experiment={experiments}", f"preset={arguments.preset}", *["publish=true"] * publish]
    status = jobs.main(["--multirun", *selection, *arguments.overrides])
    if status != 0:
        return status

    from hot.report import log_report, make_report
    from hot.report.match import summary

    with initialize_config_dir(str(CONFIGS), version_base="1.3"):
        places = [
            override for override in arguments.overrides if override.startswith(("logger", "output_dir"))
        ]
        config = job_config(compose("config", places))
    records = Path(sweep_folder(config["output_dir"], arguments.preset, publish))
    figures = arguments.figures or (PUBLISHED if publish else records / "figures")
    refill = publish and figures == PUBLISHED and PAGE.is_file()
    try:
        written = make_report(records, figures, PAGE if refill else None, arguments.preset, force=publish)
    except (InputError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    track(config["logger"], records, lambda run: log_report(run, figures), name=f"{arguments.preset} report")
    print(f"Wrote {len(written)} files of tables and figures to {figures}")
    print(summary(records), end="")
    return 0
