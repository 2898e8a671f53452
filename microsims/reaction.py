"""Limits on taking the reaction α(u − u³) in explicit steps."""

import warnings

import eqfree as ef

_ACCURATE = 0.05


def check_reaction_step(alpha: float, dt: float) -> None:
    """Refuse a step that overshoots u = 1, and warn of one that is merely inaccurate."""
    check_reaction_state(alpha, dt, 1.0)
    if abs(alpha) * dt > _ACCURATE:
        warnings.warn(
            f"|alpha|·dt = {abs(alpha) * dt:.3g} is above {_ACCURATE}, so growth rates will be "
            "off by several per cent. The step goes as dx²: use a smaller dx or ratio.",
            ef.SimulationWarning,
            stacklevel=4,
        )


def check_reaction_state(alpha: float, dt: float, largest: float) -> None:
    """Refuse a step that is longer than the reaction's time scale at |u| = `largest`."""
    stiffness = abs(alpha) * dt * (3 * largest * largest - 1)
    if stiffness > 1:
        raise ValueError(
            f"The step dt = {dt:.3g} is too long for alpha={alpha:g} at |u| = {largest:.3g}: "
            f"|alpha|·dt·(3u² − 1) = {stiffness:.3g}, but must be at most 1. "
            "The step goes as dx²: use a smaller dx or ratio."
        )
