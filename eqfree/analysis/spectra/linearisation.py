"""Whether a user's state is one that we can linearise about, by differences."""

import contextlib
import warnings
from typing import Any

import numpy as np

from eqfree.analysis.dynamics import Dynamics, blaming, dynamics
from eqfree.errors import SimulationWarning
from eqfree.linear.jacobian import derivative
from eqfree.scheme import PatchScheme, parts_of
from eqfree.system.step_map import OpaqueStateError

_TINY = 1e-7  # a step in proportion to such a state may be lost beside terms of order one
_MINOR = 0.05  # a step in proportion to the largest field may be too long for such a share of it


def check_about(scheme: PatchScheme, about: Any) -> None:
    """Refuse a bad state by its own name, and warn if derivatives there depend on their step."""
    parts, about = parts_of(scheme), 0 if about is None else about
    with blaming("about"):
        fields = parts.initial_fields(about)
    sizes = [size for size in (float(np.abs(field).max()) for field in fields) if size]
    if not sizes:
        return
    tiny, smallest = max(sizes) < _TINY, min(sizes)
    if (tiny or smallest < _MINOR * max(sizes)) and not parts.is_random(about):
        with contextlib.suppress(OpaqueStateError), dynamics(scheme, about) as d:
            if _step_matters(d, 1.0 if tiny else smallest):
                warnings.warn(
                    f"about has a field of size {smallest:.1e}, and derivatives there depend on "
                    "the step of their differences, so these rates may be wrong. If that field is "
                    "meant to be zero, give exactly zero; if not, use units in which it is near 1.",
                    SimulationWarning,
                    stacklevel=3,
                )


def _step_matters(d: Dynamics, size: float) -> bool:
    """Whether the values up to this size respond otherwise to a step in proportion to it."""
    rows = np.abs(d.state).max(axis=1) <= size
    direction = np.zeros_like(d.state)
    direction[rows] = np.pi / 4  # a power of two could slip through rounding unharmed
    usual, other = (derivative(d.rate, d.state, direction, one) for one in (0.0, size))
    scale = max(np.abs(usual).max(), np.abs(other).max())
    return bool(np.abs(usual - other).max() > 1e-3 * scale)
