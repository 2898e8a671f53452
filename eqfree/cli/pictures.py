"""The picture that an analysis may write."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from eqfree.results.files import replacing

FORMATS = (".png", ".pdf", ".svg", ".jpg")


@contextlib.contextmanager
def picture(out: str | None) -> Iterator[Any]:
    """Axes that are saved to `out` afterwards, or None. A bad path is refused on entry."""
    if out is None:
        yield None
        return
    with replacing(out) as draft:
        if draft.suffix.lower() not in FORMATS:
            raise ValueError(f"--out must end in one of {', '.join(FORMATS)}, but is {out!r}.")
        from matplotlib.figure import Figure

        figure = Figure(figsize=(7.5, 5), dpi=110, layout="constrained")
        yield figure.subplots()
        figure.savefig(draft)
    print(f"The picture is in {Path(out).expanduser().absolute()}")
