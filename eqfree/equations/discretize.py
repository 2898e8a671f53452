"""From the tree of an equation to arithmetic on lattice values.

Every piece of an expression can be taken at any point or half point. A first derivative is the
difference across half a step either way if it is taken at a half point, or if its argument is a
flux: one that holds a first derivative along the same axis. Otherwise it is the central difference.
This one rule makes ∇·(f∇u) compact and conservative, whatever f is.
"""

import functools
from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction

from eqfree import validation as check
from eqfree.equations.formula import Builder, Formula
from eqfree.equations.syntax import Node
from eqfree.equations.vocabulary import (
    ALIASES,
    ALONG,
    FIRST_DERIVATIVES,
    FUNCTIONS,
    OPERATORS,
    PARTS,
)
from eqfree.geometry.grid import AXES

Point = tuple[int, ...]  # in half steps
Value = int | tuple[int, ...]  # the step of a scalar, or those of a vector's components

_FARTHEST = 8
_MOST_VISITS = 50_000
# How the values on the two sides of a jump give the one on it.
_JUMPS = {"heaviside": "+", "sign": "+", "floor": "maximum", "ceil": "minimum"}
_NUDGES = [Fraction(n, 10**8) for n in (997, 613, 379)]  # of dx, and along no likely interface


def discretize(
    trees: Sequence[Node], ndim: int, fields: Sequence[str] = (), parameters: Sequence[str] = ()
) -> Formula:
    """The formula of some expressions on a lattice.

    Args:
        trees: The parsed expressions, each of them a scalar.
        ndim: The lattice's dimension. With 0 there are no derivatives, coordinates or time.
        fields: Names for lattice values. The formula refers to them by position.
        parameters: Names for numbers, likewise. Both hide built-in names.
    """
    return Lattice(ndim, fields, parameters).formula(trees)


def undiscretized(
    trees: Sequence[Node], ndim: int, fields: Sequence[str], parameters: Sequence[str]
) -> Formula:
    """As `discretize`, but a derivative stays a step: the `"slope"` of a value on an `"axis"`."""
    return _Continuum(ndim, fields, parameters).formula(trees)


def moved(at: Point, axis: int, by: int) -> Point:
    """The same tuple, but for one entry."""
    return (*at[:axis], at[axis] + by, *at[axis + 1 :])


class Lattice:
    """Works out the steps of any piece of an expression, at any point or half point."""

    def __init__(self, ndim: int, fields: Sequence[str], parameters: Sequence[str]) -> None:
        self.axes, self.build, self.nudge = range(ndim), Builder(), 0
        self.known: dict[tuple[int, Point], Value] = {}
        self.fluxes: dict[tuple[int, int], bool] = {}
        self.calls = OPERATORS | FUNCTIONS if ndim else FUNCTIONS
        self.names: dict[str, tuple[str, int | None]] = {
            "pi": ("pi", None),
            **({"t": ("time", None)} if ndim else {}),
            **{AXES[axis]: ("coordinate", axis) for axis in self.axes},
            **{name: ("parameter", k) for k, name in enumerate(parameters)},
            **{name: ("value", k) for k, name in enumerate(fields)},
        }

    def formula(self, trees: Sequence[Node]) -> Formula:
        return self.build.finish([self.scalar(tree, (0,) * len(self.axes)) for tree in trees])

    def value(self, node: Node, at: Point) -> Value:
        if (id(node), at) not in self.known:
            if len(self.known) > _MOST_VISITS or max(map(abs, at), default=0) > 2 * _FARTHEST:
                raise node.place.error(
                    "The derivatives around this expand to too large a stencil. Use fewer of them."
                )
            try:
                self.known[id(node), at] = self.work_out(node, at)
            except ArithmeticError as error:
                raise node.place.error(str(error)) from None
        return self.known[id(node), at]

    def scalar(self, node: Node, at: Point) -> int:
        value = self.value(node, at)
        if isinstance(value, tuple):
            raise node.place.error(
                "This is a vector, but a scalar is needed. "
                "Use divergence, dot or gradient_squared, or d_dx for one component."
            )
        return value

    def vector(self, node: Node, at: Point) -> tuple[int, ...]:
        value = self.value(node, at)
        if not isinstance(value, tuple):
            raise node.place.error(
                "This is a scalar, but a vector is needed. Use gradient, or d_dx along one axis."
            )
        return value

    def work_out(self, node: Node, at: Point) -> Value:
        apply = self.build.apply
        match node.kind:
            case "number":
                return self.build.number(Fraction(node.label))
            case "imaginary":
                return self.imaginary(node)
            case "name":
                return self.variable(node, at)
            case "call":
                return self.call(node, at)
            case "power":
                return apply("power", *[self.scalar(part, at) for part in node.arguments])
        value = self.value(node.arguments[0], at)
        if node.kind == "negative":
            if isinstance(value, tuple):
                return tuple(apply("negative", part) for part in value)
            return apply("negative", value)
        for sign, operand in zip(str(node.label), node.arguments[1:], strict=True):
            try:
                value = self.join(value, sign, operand, at)
            except ArithmeticError as error:
                raise operand.place.error(str(error)) from None
        return value

    def join(self, left: Value, sign: str, node: Node, at: Point) -> Value:
        apply = functools.partial(self.build.apply, sign)
        if isinstance(left, tuple):
            if sign in "+-":
                return tuple(map(apply, left, self.vector(node, at)))
            return tuple(apply(part, self.scalar(node, at)) for part in left)
        right = self.value(node, at) if sign == "*" else self.scalar(node, at)
        if isinstance(right, tuple):
            return tuple(apply(left, part) for part in right)
        return apply(left, right)

    def imaginary(self, node: Node) -> int:
        raise node.place.error("This must be real. Write a complex field as two real ones.")

    def part(self, name: str, value: int) -> int:
        """One of `PARTS`, of a real value."""
        if name == "angle":
            return self.build.apply("arctan2", self.build.number(0), value)
        return self.build.number(0) if name == "imag" else value

    def variable(self, node: Node, at: Point) -> int:
        name, build = str(node.label), self.build
        if name not in self.names:
            if ALIASES.get(name, name) in self.calls:
                raise node.place.error(f"{name} is a function. Write {name}(...).")
            if name in tuple(AXES) and self.axes:
                raise self.missing_axis(node)
            raise node.place.error(f"Unknown name {name!r}. {check.suggest(name, self.names)}")
        kind, k = self.names[name]
        if kind == "value":
            for axis in self.axes:
                if at[axis] % 2:
                    sides = [self.scalar(node, moved(at, axis, by)) for by in (-1, 1)]
                    return self.half(self.total(sides))
            return build.leaf(kind, (k, *(half_steps // 2 for half_steps in at)))
        if kind == "coordinate" and k is not None and (at[k] or self.nudge):
            steps = build.number(Fraction(at[k], 2) + self.nudge * _NUDGES[k])
            shift = build.apply("*", steps, build.leaf("dx", k))
            return build.apply("+", build.leaf(kind, k), shift)
        return build.leaf(kind, k)

    def call(self, node: Node, at: Point) -> Value:
        name = ALIASES.get(str(node.label), str(node.label))
        self.check_call(node, name)
        apply, number, first = self.build.apply, self.build.number, node.arguments[0]
        if name in ALONG:
            return self.derivative(first, at, *ALONG[name])
        match name:
            case "laplace":
                return self.total([self.derivative(first, at, "second", a) for a in self.axes])
            case "divergence":
                return self.total([self.derivative(first, at, "component", a) for a in self.axes])
            case "gradient" | "gradient_squared":
                slopes = tuple([self.derivative(first, at, "first", a) for a in self.axes])
                return slopes if name == "gradient" else self.dot(slopes, slopes)
            case "dot":
                return self.dot(*[self.vector(part, at) for part in node.arguments])
            case "sech":
                return apply("/", number(1), apply("cosh", self.scalar(first, at)))
        if name in PARTS:
            return self.part(name, self.scalar(first, at))
        if name in _JUMPS and not self.nudge and self.reads_position(node):
            both = apply(_JUMPS[name], *[self.nudged(node, at, by) for by in (-1, 1)])
            return self.half(both) if _JUMPS[name] == "+" else both
        if name == "heaviside":
            return self.half(apply("+", number(1), apply("sign", self.scalar(first, at))))
        return apply(name, *[self.scalar(part, at) for part in node.arguments])

    def reads_position(self, node: Node) -> bool:
        names = (str(part.label) for part in node.walk() if part.kind == "name")
        return any(self.names.get(name, ("", 0))[0] == "coordinate" for name in names)

    def nudged(self, node: Node, at: Point, by: int) -> int:
        """A little to one side. Two neighbours' coordinates for the bond between them differ by
        rounding, so a jump on that bond would otherwise have two values, and leak."""
        known, self.known, self.nudge = self.known, {}, by
        try:
            return self.scalar(node, at)
        finally:
            self.known, self.nudge = known, 0

    def check_call(self, node: Node, name: str) -> None:
        error, given = node.place.error, len(node.arguments)
        if name not in self.calls:
            if name in self.names:
                raise error(f"{name} is not a function. For a product, write {name}*(...).")
            if name == "integral":
                raise error("integral can be used only in an equation that is to be simulated.")
            if name in OPERATORS:
                raise error(f"{name} can be used only in an equation. Write out the derivative.")
            raise error(f"Unknown function {name!r}. {check.suggest(name, self.calls)}")
        if given != self.calls[name]:
            raise error(f"{node.label} takes {self.calls[name]} argument(s), but has {given}.")
        if name in ALONG and ALONG[name][1] not in self.axes:
            raise self.missing_axis(node)

    def missing_axis(self, node: Node) -> ValueError:
        return node.place.error(
            f"{node.label} needs an axis that a {len(self.axes)}D grid lacks. "
            "Remove it, or give the domain more axes."
        )

    def sampler(self, node: Node, at: Point, style: str, axis: int) -> Callable[[int], int]:
        """What a derivative is taken of, at any distance along its axis from a point."""

        def sample(by: int) -> int:
            there = moved(at, axis, by)
            if style == "component":
                return self.vector(node, there)[axis]
            return self.scalar(node, there)

        return sample

    def derivative(self, node: Node, at: Point, style: str, axis: int) -> int:
        apply, scale = self.build.apply, self.build.leaf("1/dx", axis)
        sample = self.sampler(node, at, style, axis)

        # Each difference is complete before it is scaled, so that a constant gives exactly zero.
        if style == "second":
            twice = apply("+", sample(0), sample(0))
            difference = apply("-", apply("+", sample(-2), sample(2)), twice)
            return apply("*", difference, apply("*", scale, scale))
        if style in ("forward", "backward"):
            ahead, behind = (2, 0) if style == "forward" else (0, -2)
        elif at[axis] % 2 or self.is_flux(node, axis):
            ahead, behind = 1, -1
        else:
            ahead, behind, scale = 2, -2, self.half(scale)
        return apply("*", apply("-", sample(ahead), sample(behind)), scale)

    def is_flux(self, node: Node, axis: int) -> bool:
        if (id(node), axis) not in self.fluxes:
            called = {part.label for part in node.walk("integral") if part.kind == "call"}
            self.fluxes[id(node), axis] = bool(called & {*FIRST_DERIVATIVES, f"d_d{AXES[axis]}"})
        return self.fluxes[id(node), axis]

    def total(self, terms: Iterable[int]) -> int:
        return functools.reduce(functools.partial(self.build.apply, "+"), terms)

    def dot(self, left: tuple[int, ...], right: tuple[int, ...]) -> int:
        return self.total(self.build.apply("*", a, b) for a, b in zip(left, right, strict=True))

    def half(self, step: int) -> int:
        return self.build.apply("*", step, self.build.number(Fraction(1, 2)))


class _Continuum(Lattice):
    def reads_position(self, node: Node) -> bool:
        return False

    def derivative(self, node: Node, at: Point, style: str, axis: int) -> int:
        step = self.vector(node, at)[axis] if style == "component" else self.scalar(node, at)
        for _ in range(2 if style == "second" else 1):
            step = self.build.apply("slope", step, self.build.leaf("axis", axis))
        return step
