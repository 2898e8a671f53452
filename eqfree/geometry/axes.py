"""Where every `plot` method draws."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:  # matplotlib loads only when something is drawn
    from matplotlib.axes import Axes as Axes
else:
    Axes = Any


def label(name: str) -> str:
    """A user's name as a label: mathematics between dollar signs if that parses, else as it is."""
    from matplotlib.mathtext import MathTextParser

    try:
        if "$" in name:
            MathTextParser("path").parse(name)
    except ValueError:
        return name.replace("$", r"\$")
    return name


def axes(ax: Any, perspective: bool = False, size: tuple[float, float] | None = None) -> Axes:
    """The user's axes, checked; or those of a new figure, whose `size` is in inches."""
    import matplotlib.axes
    import matplotlib.pyplot as plt

    if ax is None:
        figure = plt.figure(layout="constrained", figsize=size)
        return figure.add_subplot(projection="3d" if perspective else None)
    if not isinstance(ax, matplotlib.axes.Axes):
        raise TypeError(f"ax must be one matplotlib Axes, but is {ax!r:.80}.")
    if perspective != (ax.name == "3d"):
        wanted = 'add_subplot(projection="3d")' if perspective else "add_subplot()"
        raise ValueError(
            f"This plot is {'in perspective' if perspective else 'flat'}, but ax is not. "
            f"Make it with figure.{wanted}, or leave it out."
        )
    return ax
