"""The integer types and constants that the exact solvers share."""

import numpy as np
from numpy.typing import NDArray

Nodes = NDArray[np.uint32]
Bytes = NDArray[np.uint8]

# Stands for an infinite capacity or distance. Adding a total mass, which is 2⁶¹, does not overflow it.
INFINITE = 1 << 62
# The label of a node that a search has not reached. It is one bit, so a kernel can test it with no branch.
UNSEEN_BIT = 30
UNSEEN = 1 << UNSEEN_BIT
# Real costs and interpolated potentials often land on halves and quarters of a unit. Adding this offset
# before rounding down makes such values round alike, whatever their last bits are.
ROUNDING_OFFSET = 0.37
