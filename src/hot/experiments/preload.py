"""What the fork server loads once, so that each job's process starts with it in place.

Nothing here may start a thread or touch a GPU, because neither survives a fork.
"""

import hydra.utils  # noqa: F401
import scipy.sparse  # noqa: F401
from numba.core.registry import cpu_target

import hot.experiments.runner  # noqa: F401
import hot.experiments.tasks.solve  # noqa: F401

# numba fills its tables of types and functions when it loads its first kernel.
cpu_target.target_context.refresh()
