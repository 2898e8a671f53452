"""A measured equation in words and formulae."""

import textwrap
from typing import Any, NamedTuple

import numpy as np

from eqfree.closure.measured import polynomials
from eqfree.closure.measured.files import Measurement
from eqfree.closure.measured.functions import Functions
from eqfree.geometry.grid import AXES
from eqfree.results import display
from eqfree.validation import Array

_LONGEST = 8  # terms in a formula that is worth reading
_VALUES = "Values, with their standard errors"
_RAISED = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")


class Entry(NamedTuple):
    """One function: its letter, its whole name, and its place in the table."""

    letter: str
    name: str
    place: tuple[int, int, int]


def entries(measured: Measurement) -> list[Entry]:
    """Those that are not zero. Where D is isotropic, one entry stands for its diagonal."""
    found, fields = measured.functions, measured.fields
    ndim, listed = found.ndim, []
    for f, i, j in np.argwhere(found.present).tolist():
        g, b = divmod(j - 1, ndim)
        letter, whose, axes = ("D", [f, g], [i - 1, b]) if j else ("F", [f], [i - 1])
        letter, axes = (letter, axes) if i else ("S", [])
        if j and _is_isotropic(found, f, g):
            if i > 1:
                continue
            axes = []
        marks = (
            ",".join(fields[k] for k in whose) * (len(fields) > 1),
            "".join(AXES[a] for a in axes) * (ndim > 1),
        )
        name = letter + (f"[{marks[0]}]" if marks[0] else "") + (f"_{marks[1]}" if marks[1] else "")
        listed.append(Entry(letter, name, (f, i, j)))
    return sorted(listed, key=lambda entry: entry.letter)


def _is_isotropic(found: Functions, f: int, g: int) -> bool:
    block = found.series[f, 1:, 1 + g * found.ndim :][:, : found.ndim]
    return np.array_equal(block, np.multiply.outer(np.eye(found.ndim), block[0, 0]))


def described(measured: Measurement) -> str:
    heading, rows = _heading(measured), _table(measured)
    widths: Any = np.max([list(map(len, row)) for row in rows], axis=0)
    table = [("  " + "  ".join(map(str.ljust, row, widths))).rstrip() for row in rows]
    remarks = [line for remark in _absent(measured) for line in textwrap.wrap(remark, 100)]
    return "\n".join([*heading, _VALUES, *table, *remarks, repr(measured.assumptions)])


def as_html(measured: Measurement) -> str:
    count, heading = len(measured.fields), _heading(measured)
    parts = [display.paragraph(line, k < count) for k, line in enumerate([*heading, _VALUES])]
    parts += [display.table(_table(measured)), *map(display.paragraph, _absent(measured))]
    return "".join(parts) + measured.assumptions._repr_html_()


def _heading(measured: Measurement) -> list[str]:
    found, fields, listed = measured.functions, measured.fields, entries(measured)
    ranges = " and ".join(
        f"{a:.6g} ≤ {u} ≤ {b:.6g}" for u, (a, b) in zip(fields, found.span, strict=True)
    )
    lines = [_equation(measured, f, listed) for f in range(len(fields))]
    lines += [f"for {ranges}, where"]
    return lines + [f"  {entry.name} = {_formula(measured, entry)}" for entry in listed]


def _equation(measured: Measurement, f: int, listed: list[Entry]) -> str:
    fields, ndim = measured.fields, measured.functions.ndim
    own = {entry.letter for entry in listed if entry.place[0] == f}
    mark = f"[{fields[f]}]" * (len(fields) > 1)
    drivers = sorted({(e.place[2] - 1) // ndim for e in listed if e.place[0] == f and e.place[2]})
    flux = " + ".join(f"D{mark and f'[{fields[f]},{fields[g]}]'} ∇{fields[g]}" for g in drivers)
    flux = (flux + f" − F{mark}" * ("F" in own)).strip()
    parts = [f"∇·({flux})"] * bool(flux) + [f"S{mark}"] * ("S" in own)
    return f"∂{fields[f]}/∂t = {' + '.join(parts) or 0}"


def _formula(measured: Measurement, entry: Entry) -> str:
    """In powers of the fields, or of their distance from the middle if they are far from zero."""
    found, middle = measured.functions, measured.functions.span.mean(axis=1)
    widths = np.ptp(found.span, axis=1)
    origin = np.array([float(f"{x:.6g}") for x in middle]) * (np.abs(middle) > widths)
    powers = polynomials.exponents(len(middle), found.degree)
    reach = (np.abs(found.span - origin[:, None]).max(axis=1) ** powers).prod(axis=1)
    mesh = polynomials.mesh(found.span)
    size, error = (np.abs(f(mesh)[entry.place]) for f in (found.table, found.errors))
    matters = max(np.median(error) / 3, 1e-6 * size.max())
    series, degrees = found.series[entry.place], powers.sum(axis=1)
    tails = np.array([np.abs(series[degrees >= n]).sum() for n in degrees])
    values = polynomials.in_powers(found.span, series * (tails > matters), found.degree, origin)
    shown = np.flatnonzero(np.abs(values) * reach > matters)
    if len(shown) > _LONGEST:
        return f"a polynomial of degree {powers[shown].sum(axis=1).max()}"
    names = [
        f"({u} {'−+'[bool(x < 0)]} {abs(x):.6g})" if x else u
        for u, x in zip(measured.fields, origin, strict=True)
    ]
    text = ""
    for k in shown:
        digits = int(np.clip(np.ceil(np.log10(abs(values[k]) * reach[k] / matters)) + 1, 2, 6))
        factors = [
            name + str(n).translate(_RAISED) * (n > 1)
            for name, n in zip(names, powers[k].tolist(), strict=True)
            if n
        ]
        number = f"{float(f'{abs(values[k]):.{digits}g}'):.6g}"
        text += f" {'+−'[bool(values[k] < 0)]} " + " ".join(
            [number] * (number != "1" or not factors) + factors
        )
    return text.removeprefix(" + ").replace(" − ", "−", text.startswith(" − ")) or "0"


def _table(measured: Measurement) -> list[list[str]]:
    """Values and standard errors, along the span's diagonal."""
    found = measured.functions
    u: Array = polynomials.unscaled(
        found.span, np.tile(np.linspace(-1, 1, 5), (len(found.span), 1))
    )
    values, errors = found.table(u), found.errors(u)
    rows = [
        [name, *(f"{x:.6g}" for x in own)] for name, own in zip(measured.fields, u, strict=True)
    ]
    listed = entries(measured)
    return rows + [[e.name, *map(_with_error, values[e.place], errors[e.place])] for e in listed]


def _with_error(value: float, error: float) -> str:
    digits = np.log10(abs(value) + 1e-300) // 1 - np.log10(error / 2 + 1e-300) // 1 + 1
    shown = f"{value:#.{int(min(digits, 6))}g}".rstrip(".") if digits > 0 else "0"
    return f"{shown} ± {error:.{1 + (digits <= 6)}g}"


def _absent(measured: Measurement) -> list[str]:
    """Noise may hide a small drift or source, which would matter on a large enough domain."""
    found, lines = measured.functions, []
    middle = found.span.mean(axis=1, keepdims=True)
    flow = found.own_diffusivities(middle).mean(axis=(1, 2)) * np.ptp(found.span, axis=1)
    hidden = 4 * found.errors(middle)[:, :, 0, 0] * ~found.present[:, :, 0]
    if found.present[:, 1:, 0].any() and not measured.stats["flux"]:
        lines.append("The simulator reports no flux, so F is known only up to a constant.")
    for name, bounds, power in (("drift", hidden[:, 1:].max(1), 1), ("source", hidden[:, 0], 2)):
        for f in np.flatnonzero((bounds > 0) & (flow > 0) & measured.stats["random"]):
            of = f" of {measured.fields[f]}" * (len(flow) > 1)
            lines.append(
                f"No {name}{of} was found, so it is taken to be zero. Noise could hide one below "
                f"{bounds[f]:.2g}, which would rival diffusion over lengths beyond "
                f"{(flow[f] / bounds[f]) ** (1 / power):.2g}."
            )
    return lines
