"""Where things are, in a checkout and in an installed wheel."""

from __future__ import annotations

from pathlib import Path

PACKAGE = Path(__file__).resolve().parents[1]

# A wheel carries the configs inside the package, and a checkout has them at its top level.
CHECKOUT = None if (PACKAGE / "conf" / "config.yaml").is_file() else PACKAGE.parents[1]
CONFIGS = (CHECKOUT or PACKAGE) / "conf"
