"""The picture that a command may write."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from eqfree.results.files import replacing

_FORMATS = (".png", ".pdf", ".svg", ".jpg")


@contextlib.contextmanager
def picture_file(out: str) -> Iterator[Path]:
    """Where to draft the picture that then becomes `out`. A bad path is refused on entry."""
    with replacing(out) as draft:
        if draft.suffix.lower() not in _FORMATS:
            raise ValueError(f"--out must end in one of {', '.join(_FORMATS)}, but is {out!r}.")
        yield draft
    print(f"The picture is in {Path(out).expanduser().absolute()}")


@contextlib.contextmanager
def picture(out: str | None) -> Iterator[Any]:
    """Axes that are saved to `out` afterwards, or None."""
    if out is None:
        yield None
        return
    with picture_file(out) as draft:
        from matplotlib.figure import Figure

        figure = Figure(figsize=(7.5, 5), dpi=110, layout="constrained")
        yield figure.subplots()
        figure.savefig(draft)
