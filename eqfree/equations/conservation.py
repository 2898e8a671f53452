"""Rates in the form u_t = −∇·J + S: the lattice's own fluxes, and the sources that are left."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eqfree.equations.extended import ExtendedLattice, Names, Row
from eqfree.equations.formula import Formula
from eqfree.equations.pointwise import Pointwise
from eqfree.equations.syntax import Node
from eqfree.equations.vocabulary import ALONG, OPERATORS
from eqfree.geometry.patches import Patches
from eqfree.validation import Array

Terms = dict[int | None, int]  # the step of −J along each axis, and under None that of the source

_NOT_A_DIVERGENCE = (
    "FluxCoupling needs a sum of sources, which have no derivatives, and of terms laplace(...), "
    "divergence(...) or d_dx(...), whose factors hold no field or coordinate. Move the factor "
    "inside: u*d_dx(u) is d_dx(u^2/2), and a*laplace(u) + dot(gradient(a), gradient(u)) is "
    "divergence(a*gradient(u)). If the equation has no such form, use another coupling."
)
_TOO_WIDE = (
    "FluxCoupling gives a patch only a value and a gradient, so it takes derivatives up to the "
    "second, with a halo of 1. Write a second derivative as laplace(u), d2_dx2(u) or "
    "divergence(a*gradient(u)). For a higher one, use another coupling."
)


def split(
    trees: Sequence[Node], ndim: int, names: Names, rows: Sequence[Row]
) -> tuple[Formula, Formula]:
    """The formulas of the fluxes, by field and then by axis, and of the sources.

    A point's flux is the mean of those on its two bonds, whose difference is in its rate.
    """
    lattice = _Conserving(ndim, names, rows=rows)
    build, found = lattice.build, [lattice.terms(tree) for tree in trees]
    zero = build.number(0)
    fluxes = [build.apply("negative", one.get(a, zero)) for one in found for a in lattice.axes]
    return build.finish(fluxes), build.finish([one.get(None, zero) for one in found])


@dataclass(frozen=True)
class InteriorMean:
    """A formula's results, averaged over each patch's interior, as `(*shape, batch)`."""

    values: Pointwise
    shape: tuple[int, ...]

    def __call__(self, state: Array, patches: Patches, t: float = 0.0) -> Array:
        values = self.values(state, patches, t, (1,) * len(patches.dx))
        by_patch = np.moveaxis(values, -1, 1).reshape(*self.shape, len(patches), -1)
        with np.errstate(all="ignore"):
            return np.asarray(np.ascontiguousarray(by_patch).mean(axis=-1))


class _Conserving(ExtendedLattice):
    def terms(self, node: Node) -> Terms:
        apply, here = self.build.apply, (0,) * len(self.axes)
        if node.kind == "negative":
            return {k: apply("negative", v) for k, v in self.terms(node.arguments[0]).items()}
        if node.kind == "chain" and str(node.label)[0] in "+-":
            total: Terms = {}
            for sign, part in zip(f"+{node.label}", node.arguments, strict=True):
                for k, step in self.terms(part).items():
                    total[k] = apply(sign, total.get(k, self.build.number(0)), step)
            return total
        if node.kind == "chain":
            factors = list(zip(f"*{node.label}", node.arguments, strict=True))
            varying = [factor for factor in factors if self.varies(factor[1])]
            if len(varying) == 1 and varying[0][0] == "*":
                product = self.terms(varying[0][1])
                for sign, part in (factor for factor in factors if factor is not varying[0]):
                    by = self.scalar(part, here)
                    product = {k: apply(sign, step, by) for k, step in product.items()}
                return product
        if node.kind == "call" and node.label in ("laplace", "divergence", *ALONG):
            if self.order(node) > 2 or self.build.finish([self.scalar(node, here)]).halo > 1:
                raise node.place.error(_TOO_WIDE)
            name = str(node.label)
            style = "second" if name == "laplace" else "component"
            parts = [ALONG[name]] if name in ALONG else [(style, a) for a in self.axes]
            return {axis: self.carried(node.arguments[0], style, axis) for style, axis in parts}
        if self.order(node) > 0:
            raise node.place.error(_NOT_A_DIVERGENCE)
        return {None: self.scalar(node, here)}

    def carried(self, node: Node, style: str, axis: int) -> int:
        """What `derivative` takes the difference of, averaged over the two bonds of a point."""
        apply, here = self.build.apply, (0,) * len(self.axes)
        sample = self.sampler(node, here, style, axis)

        if style == "second":
            across = apply("-", sample(2), sample(-2))
            return self.half(apply("*", across, self.build.leaf("1/dx", axis)))
        if style in ("forward", "backward"):
            places: tuple[int, ...] = (0, 2) if style == "forward" else (-2, 0)
        else:
            places = (-1, 1) if self.is_flux(node, axis) else (-2, 0, 0, 2)
        return int(apply("/", self.total(map(sample, places)), self.build.number(len(places))))

    def varies(self, node: Node) -> bool:
        """Whether it may differ from one point to the next."""
        return any(
            self.kind_of(part) in ("value", "coordinate", "coefficient") for part in node.walk()
        )

    def order(self, node: Node) -> float:
        """That of its highest derivative of a field; −∞ if it holds no field."""
        if self.kind_of(node) == "value":
            return 0
        inner = max(map(self.order, node.arguments), default=-math.inf)
        if node.kind != "call" or OPERATORS.get(str(node.label)) != 1:
            return inner
        second = node.label == "laplace" or ALONG.get(str(node.label), ("",))[0] == "second"
        return inner + 1 + second

    def kind_of(self, node: Node) -> str:
        return self.names[str(node.label)][0] if node.kind == "name" else ""
