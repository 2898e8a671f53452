"""Noticing that a Jacobian is far stiffer than the system has since become.

Newton's steps are then too short, and look converged when they are not. So wherever the residual is
beyond the tolerance, the stiffness is sampled, and compared with that when the Jacobian was taken.
"""

import math

import numpy as np

from eqfree.linear.jacobian import STEPS, rough_pattern
from eqfree.system.base import System
from eqfree.validation import Array

_FALL = 2  # the factor by which the stiffness may fall


def sampled_stiffness(system: System, t: float, y: Array, rate: Array, units: Array) -> Array:
    """How strongly each patch's rate responds to a few changes, at one evaluation for each row.

    A rough change of all the fields finds the fastest modes. A uniform change of one field finds
    its reaction terms, which those modes would hide.
    """
    fields, batch = len(system.fields) or 1, system.shape[-1]
    rows, steps = math.prod(system.shape[:-1]), STEPS[2] * units
    steps = np.repeat(steps, rows // len(steps)).reshape(fields, -1, 1)
    y, rate = y.reshape(fields, -1, batch), rate.reshape(fields, -1, batch)

    def response(pattern: Array) -> Array:
        return np.asarray(np.abs(system.rate(t, y + steps * pattern) - rate) / steps)

    rough = response(rough_pattern(rows).reshape(steps.shape)).max(axis=(0, 1))
    uniform = (response(one[:, None, None])[k].max(axis=0) for k, one in enumerate(np.eye(fields)))
    return np.array([rough, *uniform])


def has_fallen(system: System, then: Array, now: Array, shift: float) -> bool:
    """Whether it has fallen too far on any rank. Stiffness below the shift does not matter."""
    return bool(system.block.comm.largest(float((then > _FALL * (now + shift)).any())))
