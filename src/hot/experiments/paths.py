"""Where things are, in a checkout and in an installed wheel."""

from __future__ import annotations

from pathlib import Path

PACKAGE = Path(__file__).resolve().parents[1]

# A wheel carries the configs inside the package, and a checkout has them at its top level.
CHECKOUT = None if (PACKAGE / "conf" / "config.yaml").is_file() else PACKAGE.parents[1]
CONFIGS = (CHECKOUT or PACKAGE) / "conf"

# Git keeps the records of this preset.
PUBLISHED_PRESET = "cpu"


def sweep_folder(output_dir: str, preset: str, publish: bool) -> str:
    """Where a sweep's records go. Only `publish` leads to those that a clone has committed."""
    folder = Path(str(output_dir), str(preset))
    place = folder.resolve()
    committed = (
        place.parts[-2:] == ("outputs", PUBLISHED_PRESET)
        and (place.parents[1] / "conf/preset" / f"{PUBLISHED_PRESET}.yaml").is_file()
    )
    return str(folder.parent / "local" / folder.name if committed and not publish else folder)
