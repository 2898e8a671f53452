"""Checking the indices and the results of a stencil's function before it is compiled."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from eqfree.simulator.stencil_kernels import Form


@functools.lru_cache
def try_out(
    function: Callable[..., Any],
    form: Form,
    parameters: tuple[float, ...],
    dx: tuple[float, ...],
    centers: bytes,
    reads: frozenset[tuple[int, ...]] | None,
) -> None:
    """Call the function in Python, which can say more of a wrong index than compiled code can."""
    rng, ndim = np.random.default_rng(0), len(dx)
    fields, halo = (form.reach[0] + 1) // (1 + form.paired), form.reach[1:]
    shown = halo[0] if len(set(halo)) == 1 else halo

    if any(len(index) != 1 + ndim for index in reads or ()):
        raise ValueError(f"Each of a stencil's reads must give a field and {ndim} offset(s).")

    class Probe:
        def __getitem__(self, index: Any) -> Any:
            if not isinstance(index, tuple) or len(index) != 1 + ndim:
                raise TypeError(
                    f"The stencil reads u[{index}], but in {ndim}D it must give the field and "
                    f"{ndim} offset(s), such as u[{', '.join('0' * (1 + ndim))}]."
                )
            if not 0 <= index[0] < fields + form.coefficients or (np.abs(index[1:]) > halo).any():
                raise ValueError(
                    f"The stencil reads u{list(index)}, but its simulator has {fields} field(s) "
                    f"and halo={shown}. Correct the index, or set `fields` or "
                    f"halo = {max(np.max(halo), *np.abs(index[1:]))}."
                )
            if reads is not None and index[0] < fields and any(index[1:]) and index not in reads:
                raise ValueError(f"The stencil reads u{list(index)}. Add that to its `reads`.")
            return (np.complex128 if form.paired else np.float64)(size * rng.normal())

    given = tuple(np.array(dx)), tuple(np.array(parameters))
    for k, x in enumerate(np.frombuffer(centers).reshape(-1, ndim)):
        t, size = k * 4.0 ** (k - 10), 10.0 ** (k % 4 * 2 - 2)  # to go down most branches
        try:
            with np.errstate(all="ignore"):
                rates = function(np.float64(t), Probe(), tuple(x), *given)
        except IndexError as error:
            error.add_note(
                f"The stencil has {len(parameters)} parameter(s), of which a step's last is its "
                f"length, and {ndim} value(s) in x and in dx."
            )
            raise
        except (ArithmeticError, ValueError) as error:
            if str(error).startswith("The stencil"):
                raise
            continue  # such as math.sqrt of a negative trial value
        if np.iscomplexobj(rates) and not form.paired:
            raise TypeError(
                "The stencil's result is complex. Set dtype = complex on the simulator."
            )
        if np.shape(rates) not in ([(fields,), ()] if fields == 1 else [(fields,)]):
            raise ValueError(
                f"The stencil returns {np.size(rates)} rate(s) or value(s), but its simulator has "
                f"{fields} field(s) or component(s). Return a tuple with one for each."
            )
