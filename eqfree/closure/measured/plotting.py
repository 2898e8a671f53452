"""The picture of a measured equation."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

from eqfree.closure.measured.files import Measurement
from eqfree.closure.measured.text import entries
from eqfree.geometry.axes import axes, label

_TITLES = {"D": "diffusivity", "F": "drift", "S": "source"}


def plot(measured: Measurement, ax: Axes | None) -> Axes:
    """See `EffectiveEquation.plot`."""
    found, listed, fields = measured.functions, entries(measured), measured.fields
    letters = sorted({"D", *(entry.letter for entry in listed)})
    if ax is None:
        size = (1 + 3.6 * len(letters), 0.6 + 2.8 * len(fields))
        panels = plt.subplots(
            len(fields), len(letters), figsize=size, layout="constrained", squeeze=False
        )[1]
    else:
        letters, panels = ["D"], np.full((len(fields), 1), axes(ax))
    for f, (name, row) in enumerate(zip(fields, panels, strict=True)):
        u = np.repeat(found.span.mean(axis=1, keepdims=True), 101, axis=1)
        u[f] = np.linspace(found.span[f, 0], found.span[f, 1], 101)
        values, bands = found.table(u), 1.96 * found.errors(u)  # 95 % of a normal distribution
        for letter, panel in zip(letters, row, strict=True):
            for entry in (e for e in listed if e.letter == letter and e.place[0] == f):
                # Cross-diffusion has units of its own, which the ratio of the spans takes away.
                other = (entry.place[2] - 1) // found.ndim if entry.place[2] else f
                factor = float(np.ptp(found.span[other]) / np.ptp(found.span[f]))
                value, band = factor * values[entry.place], factor * bands[entry.place]
                text = entry.name + f" × {factor:.3g}" * (factor != 1)
                (line,) = panel.plot(u[f], value, label=label(text))
                panel.fill_between(
                    u[f], value - band, value + band, color=line.get_color(), alpha=0.25, lw=0
                )
            panel.update_datalim([(u[f, 0], 0)])  # a constant is not to be magnified into a slope
            panel.autoscale_view()
            panel.set(
                xlabel=label(name if ax is None else ", ".join(fields)), ylabel=_TITLES[letter]
            )
            others = (f"{g} = {x[0]:.4g}" for g, x in zip(fields, u, strict=True) if g != name)
            panel.set_title(label(", ".join(others)) * (ax is None), fontsize="medium")
            if panel.lines:
                panel.legend(title="with 95 % bands")
    first: Axes = panels[0, 0]
    return first
