"""Whether a user's state is one that we can linearise about, by differences."""

import warnings
from typing import Any

import numpy as np

from eqfree.analysis.dynamics import naming_argument
from eqfree.errors import SimulationWarning
from eqfree.linear.stability import Modes
from eqfree.scheme import PatchScheme, parts_of
from eqfree.validation import Array


def check_about(scheme: PatchScheme, about: Any) -> None:
    """Raise an error that names the argument `about`, if it is not a valid state."""
    with naming_argument("about"):
        parts_of(scheme).initial_fields(0 if about is None else about)


def warn_of_rounding(modes: Modes, values: Array, sizes: Array, stacklevel: int) -> None:
    """Warn if a field's offset leaves too few digits for the slow rates.

    Args:
        modes: As found at the state.
        values: Each field's largest value.
        sizes: Each field's size for differences.
        stacklevel: As for a warning by the caller.
    """
    rates, worst = np.abs(modes.rates), int((values / sizes).argmax())
    slow = np.sort(rates[rates > 0])[:4].max(initial=0)
    if values[worst] > 8 * sizes[worst] and modes.neutral > 2e-3 * slow > 0:
        warnings.warn(
            f"A field is near {values[worst]:.6g}, but far smaller changes in it matter, so "
            f"rounding leaves the growth rates uncertain by {modes.neutral:.2g}. Subtract the "
            "offset from the field, or use a larger dx.",
            SimulationWarning,
            stacklevel=stacklevel + 1,
        )
