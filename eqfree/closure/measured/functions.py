"""The functions D(u), F(u) and S(u) of u_t = ∇·(D∇u − F) + S, with their errors.

All of them are entries of one table C(u), of shape `(fields, 1 + axes, 1 + fields × axes)`. For
each field, C times (1, −∇u) is its source, followed by its flux along each axis. A term is a
polynomial that is added to some entries, such as all those on the diagonal of D.
"""

import functools
import itertools
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from eqfree.closure.measured import polynomials
from eqfree.validation import Array, Indices

DIFFUSION, DRIFT, SOURCE = range(3)


class Terms(NamedTuple):
    """Those that a field's equation may have, with the likeliest last.

    Attributes:
        patterns: The entries that each is added to, `(terms, 1 + axes, 1 + fields × axes)`.
        names: `"source"`, `"drift"`, `"skew"`, `"shear"`, `"excess"` or `"isotropic"`.
    """

    patterns: Array
    names: np.ndarray


@functools.cache
def terms(fields: int, ndim: int) -> Terms:
    """The last are the isotropic parts of D, one for each field's gradient."""
    tensors = []
    for a, b in itertools.combinations(range(ndim), 2):
        one = np.outer(np.eye(ndim)[a], np.eye(ndim)[b])
        tensors += [("skew", one - one.T), ("shear", one + one.T)]
    tensors += [("excess", np.diag(row)) for row in np.eye(ndim)[1:]]
    tensors += [("isotropic", np.eye(ndim))]
    names = ["source", *["drift"] * ndim]
    patterns = np.zeros((1 + ndim + len(tensors) * fields, 1 + ndim, 1 + fields * ndim))
    patterns[: 1 + ndim, :, 0] = np.eye(1 + ndim)
    for (name, tensor), field in itertools.product(tensors, range(fields)):
        patterns[len(names), 1:, 1 + field * ndim :][:, :ndim] = tensor
        names.append(name)
    return Terms(patterns, np.array(names))


def by_quantity(table: Array) -> Array:
    """The largest entry of each of D, F and S."""
    return np.array([table[:, 1:, 1:].max(), table[:, 1:, 0].max(), table[:, 0, 0].max()])


@dataclass(frozen=True, eq=False)
class Functions:
    """The terms that were found.

    Attributes:
        span: Where they were measured, `(fields, 2)`.
        index: For each coefficient, its field, its term and its polynomial: `(3, coefficients)`.
        values: The coefficients.
        covariance: The coefficients' covariance matrix.
        bounds: For a term that is taken to be zero, the standard error of that, `(fields, terms)`.
    """

    span: Array
    ndim: int
    index: Indices
    values: Array
    covariance: Array
    bounds: Array

    @functools.cached_property
    def degree(self) -> int:
        last = self.index[2].max(initial=0)
        return next(n for n in itertools.count() if polynomials.count(len(self.span), n) > last)

    @functools.cached_property
    def places(self) -> Array:
        """What each coefficient adds to the series, `(*table, count, coefficients)`."""
        fields, (field, term, number) = len(self.span), self.index
        patterns = terms(fields, self.ndim).patterns
        shape = (fields, *patterns.shape[1:], polynomials.count(fields, self.degree), len(field))
        found = np.zeros(shape)
        found[field, :, :, number, np.arange(len(field))] = patterns[term]
        return found

    @functools.cached_property
    def series(self) -> Array:
        """The coefficients of each entry of the table."""
        return self.places @ self.values

    @functools.cached_property
    def present(self) -> np.ndarray:
        """Which entries of the table have a term."""
        return np.asarray(self.places.any(axis=(-1, -2)))

    def table(self, u: Array) -> Array:
        """At values `(fields, points)`, with the points last."""
        return np.asarray(self.series @ polynomials.basis(self.span, u, self.degree))

    def errors(self, u: Array) -> Array:
        """The standard errors of `table`."""
        basis = polynomials.basis(self.span, u, self.degree)
        patterns = terms(len(self.span), self.ndim).patterns
        found = np.einsum("ft,tij->fij", self.bounds**2, patterns**2)[..., None] + 0 * u[0]
        for entry in map(tuple, np.argwhere(self.present)):
            covariance = self.places[entry] @ self.covariance @ self.places[entry].T
            found[entry] = ((covariance @ basis) * basis).sum(axis=0)
        return np.asarray(np.sqrt(np.maximum(found, 0)))

    def sizes(self, length: float) -> Array:
        """What an error in each entry is compared with, at the points of `polynomials.mesh`.

        For D it is the field's largest entry there, or a tenth of the largest in the span if that
        is more. For F and S it is the largest in the span, or the effect of D over this length.
        """
        table, widths = np.abs(self.table(polynomials.mesh(self.span))), np.ptp(self.span, axis=1)
        across, k = np.repeat(widths, self.ndim)[:, None], 2 * np.pi / length
        diffusion = (table[:, 1:, 1:] * across).max(axis=(1, 2))
        most = diffusion.max(axis=1)
        table[:, :, 1:] = np.maximum(diffusion, most[:, None] / 10)[:, None, None] / across
        drift = np.maximum(table[:, 1:, 0].max(axis=(1, 2)), most * k)
        table[:, 1:, 0] = drift[:, None, None]
        table[:, 0, 0] = np.maximum(table[:, 0, 0].max(axis=1), most * k**2)[:, None]
        return np.asarray(table + 1e-300)

    def relative_errors(self, length: float) -> Array:
        """The largest for each of D, F and S."""
        shares = self.errors(polynomials.mesh(self.span)) / self.sizes(length)
        return by_quantity(shares.max(axis=-1) * self.present)

    def widened(self, shares: Array) -> "Functions":
        """With further errors, of a share of each of D, F and S, for what a fit cannot see."""
        names = terms(len(self.span), self.ndim).names[self.index[1]]
        quantity = DRIFT * (names == "drift") + SOURCE * (names == "source")
        shifts = (quantity == np.arange(3)[:, None]) * self.values * shares[:, None]
        return replace(self, covariance=self.covariance + shifts.T @ shifts)

    def widened_to(self, other: "Functions") -> "Functions":
        """With a further error, as large as the difference from another fit."""
        mesh = polynomials.mesh(self.span)
        basis, sizes = polynomials.basis(self.span, mesh, self.degree), self.sizes(1.0)
        design = np.einsum("fijkc,kn->fijnc", self.places, basis) / sizes[..., None]
        apart = (other.table(mesh) - self.table(mesh)) / sizes
        shift = np.linalg.lstsq(
            design[self.present].reshape(-1, len(self.values)), apart[self.present].ravel()
        )[0]
        return replace(self, covariance=self.covariance + np.outer(shift, shift))

    def own_diffusivities(self, u: Array) -> Array:
        """Each field's, for its own gradient along each axis: `(fields, axes, points)`."""
        fields, ndim = len(self.span), self.ndim
        tensor = self.table(u)[:, 1:, 1:].reshape(fields, ndim, fields, ndim, -1)
        return np.asarray(np.einsum("fafan->fan", tensor))
