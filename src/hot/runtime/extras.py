"""Import a package that hot does not always install, or say how to install it."""

from __future__ import annotations

import os
import re
import shlex
import sys
from importlib import import_module
from importlib.machinery import PathFinder
from typing import Any

# What to install for each module: the requirements of pyproject.toml's extras.
REQUIREMENTS = {
    "torch": ["torch>=2.4,<3"],
    "triton": ["triton>=3.7,<4; sys_platform == 'linux'"],
    "pylmcf": ["pylmcf>=1.3,<2"],
    "highspy": ["highspy>=1.11,<2"],
    "lap": ["lap>=0.5.12,<1"],
    "gurobipy": ["gurobipy>=11"],
    "cvxopt": ["cvxopt>=1.3,<2"],
    **dict.fromkeys(
        ("ott", "jax", "flax", "optax"),
        ["ott-jax==0.6.0", "jax==0.7.2", "jaxlib==0.7.2", "flax==0.12.0", "optax==0.2.6", "diffrax==0.7.0"],
    ),
    "hydra_plugins.hydra_joblib_launcher": ["hydra-joblib-launcher>=1.2,<1.3"],
    "hydra_plugins.hydra_submitit_launcher": ["hydra-submitit-launcher>=1.2,<1.3"],
    **dict.fromkeys(("rasterio", "pyproj"), ["rasterio>=1.4,<2", "pyproj>=3.6,<4"]),
    **dict.fromkeys(("xarray", "h5netcdf"), ["xarray>=2025.8", "h5netcdf>=1.4,<2", "h5py>=3.12,<4"]),
    "h5py": ["h5py>=3.12,<4"],
    "nibabel": ["nibabel>=5.3,<6"],
    "mrcfile": ["mrcfile>=1.5,<2"],
    "astropy": ["astropy>=6.1"],
    "openpyxl": ["openpyxl>=3.1,<4", "defusedxml>=0.7"],
}


def require(module: str, purpose: str) -> Any:
    """The imported `module`. If it is not installed, the error says that `purpose` needs it."""
    try:
        return import_module(module)
    except ModuleNotFoundError as error:
        if not f"{module}.".startswith(f"{error.name}."):
            raise  # It is installed, but broken.
        raise ModuleNotFoundError(missing(module, purpose), name=error.name) from None


def missing(module: str, purpose: str) -> str:
    """The message for a `module` that `purpose` needs and that is not installed."""
    return f"{purpose} needs {_package(module)}, which is not installed; run: {install_command(module)}"


def install_command(module: str) -> str:
    """The shell command that installs `module` for the interpreter that is running.

    It names the packages, not hot's extra, so that it does not depend on where hot came from.
    """
    package = _package(module)
    return shell_command([*installer(), *REQUIREMENTS.get(package, [package])])


def installer() -> list[str]:
    """The words that begin a command to install something for the interpreter that is running."""
    # uv makes environments without pip. Asking every finder would turn off setuptools' own distutils.
    if PathFinder.find_spec("pip") is None:
        return ["uv", "pip", "install", "--python", sys.executable]
    return [sys.executable, "-m", "pip", "install"]


def shell_command(words: list[str]) -> str:
    if os.name == "nt":
        # The shell would take the comparison in a requirement for a redirection.
        return " ".join(f'"{word}"' if re.search("[ <>=;]", word) else word for word in words)
    return shlex.join(words)


def _package(module: str) -> str:
    return module if module in REQUIREMENTS else module.partition(".")[0]
