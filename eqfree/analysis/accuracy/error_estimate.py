"""The result of `estimate_error`: an array that also knows the noise."""

from typing import Any, Self

import numpy as np

from eqfree.validation import Array


class ErrorEstimate(np.ndarray[Any, np.dtype[np.float64]]):
    """The estimated error of a run's final centre values, as `estimate_error` returns it.

    It is a NumPy array of shape `(fields, *patches)` that holds the bias, or systematic error. Its
    attributes add the noise of a random simulator. Arithmetic and indexing give plain arrays, which
    hold the bias alone.

    Examples:
        >>> grid = ef.PatchGrid((0, 2 * np.pi), patches=8, points=7, ratio=0.2)
        >>> scheme = ef.PatchScheme(microsims.MonteCarlo(10_000), grid)
        >>> error = ef.estimate_error(scheme, "1 + sin(x)/2", 0.02, runs=4, seed=1)
        >>> error.bias.shape, error.noise.shape, error.standard_error.shape
        ((1, 8), (1, 8), (1, 8))
    """

    _spreads: tuple[Array, Array, Array] | None = None

    def __new__(
        cls,
        bias: Array,
        noise: Array | None = None,
        standard_error: Array | None = None,
        largest: Array | None = None,
    ) -> Self:
        estimate = np.array(bias, np.result_type(bias, float)).view(cls)
        first, second = (
            np.zeros(bias.shape) if one is None else np.array(one)
            for one in (noise, standard_error)
        )
        at_centres = np.abs(bias).reshape(len(bias), -1).max(axis=1)
        estimate._spreads = first, second, at_centres if largest is None else np.array(largest)
        return estimate

    @property
    def bias(self) -> Array:
        """The estimate as a plain array: the error that would remain in the mean of many runs."""
        return np.asarray(self)

    @property
    def noise(self) -> Array:
        """The standard deviation of one run's `macro[-1]`; zero for a deterministic simulator."""
        return self._spread(0)

    @property
    def standard_error(self) -> Array:
        """The standard error of `bias` due to noise. It is proportional to 1/√`runs`."""
        return self._spread(1)

    @property
    def largest(self) -> Array:
        """The largest absolute bias of each field, of shape `(fields,)`.

        For a refined run it is taken over all the patches, including those that were added. A front
        between two of the grid's centres may have a far larger error than the centres do.
        """
        return self._spread(2)

    def _spread(self, which: int) -> Array:
        if self._spreads is None:
            raise AttributeError(
                "This array was rearranged from an error estimate, and holds only the bias. "
                "Take noise, standard_error and largest from the estimate itself."
            )
        return self._spreads[which]

    def summary(self, field: int) -> str:
        """Describe the largest bias and noise of one field in words.

        Args:
            field: The field's index.

        Returns:
            One line of text, with the largest bias, its standard error, and the largest noise.

        Examples:
            >>> grid = ef.PatchGrid((0, 2 * np.pi), patches=16, points=5, ratio=0.2)
            >>> heat = ef.PatchScheme(microsims.GinzburgLandau(alpha=0), grid)  # u_t = u_xx
            >>> ef.estimate_error(heat, "sin(x)", t_end=0.2).summary(0).split(", ")[-1]
            'noise up to 0.0e+00'
        """
        bias, doubt = np.abs(self.bias[field]).ravel(), self.standard_error[field].ravel()
        return (
            f"bias up to {bias.max():.1e} (standard error {doubt[bias.argmax()]:.1e}), "
            f"noise up to {self.noise[field].max():.1e}"
        )

    def __repr__(self) -> str:
        if self._spreads is not None and self.largest.max() > np.abs(self.bias).max():
            return f"{self.bias!r}\nlargest error between these centres: {self.largest}"
        if self._spreads is None or not self.noise.any():
            return repr(self.bias)
        return "\n".join([repr(self.bias), *map(self.summary, range(len(self)))])

    def __getitem__(self, index: Any) -> Any:
        return self.bias[index]

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        if array is self:
            return self
        return np.asarray(array) if array.ndim else array[()]

    def __reduce__(self) -> Any:
        if self._spreads is None:
            return self.bias.__reduce__()
        return type(self), (self.bias, *self._spreads)

    def copy(self, order: Any = "C") -> Any:
        """Copy the estimate, together with its `noise`, `standard_error` and `largest`.

        Args:
            order: The memory layout of the copy, as in `numpy.ndarray.copy`.

        Returns:
            A new `ErrorEstimate`; or a plain array, if this one was rearranged from an estimate and
                holds only the bias.

        Examples:
            >>> grid = ef.PatchGrid((0, 2 * np.pi), patches=16, points=5, ratio=0.2)
            >>> heat = ef.PatchScheme(microsims.GinzburgLandau(alpha=0), grid)  # u_t = u_xx
            >>> ef.estimate_error(heat, "sin(x)", t_end=0.2).copy().noise.shape
            (1, 16)
        """
        values = self.bias.copy(order)
        return values if self._spreads is None else type(self)(values, *self._spreads)

    def __copy__(self) -> Any:
        return self.copy()

    def __deepcopy__(self, memo: Any) -> Any:
        return self.copy()
