"""Complex arithmetic, written out in real steps. So it compiles as two real fields would."""

from fractions import Fraction

from eqfree.equations.formula import Builder, Formula

Pair = tuple[int, int | None]  # the steps of the real and imaginary parts; None for a real value


class ComplexBuilder:
    """Like a `Builder`, but its numbers stand for pairs. Real values give the same real steps.

    Args:
        paired: Whether `finish` gives every result two parts.
    """

    def __init__(self, paired: bool) -> None:
        self.real, self.paired = Builder(), paired
        self.pairs: list[Pair] = []
        self._numbers: dict[Pair, int] = {}
        self._squares: dict[int, int] = {}  # of the values that are moduli, which need no root

    def pair(self, real: int, imaginary: int | None = None) -> int:
        if (real, imaginary) not in self._numbers:
            self._numbers[real, imaginary] = len(self.pairs)
            self.pairs.append((real, imaginary))
        return self._numbers[real, imaginary]

    def leaf(self, kind: str, detail: object = None) -> int:
        return self.pair(self.real.leaf(kind, detail))

    def number(self, value: Fraction | int) -> int:
        return self.pair(self.real.number(value))

    def is_complex(self, value: int) -> bool:
        return self.pairs[value][1] is not None

    def finish(self, results: list[int]) -> Formula:
        parts = [self._parts(value) if self.paired else self.pairs[value][:1] for value in results]
        return self.real.finish([step for both in parts for step in both])

    def _parts(self, value: int) -> tuple[int, int]:
        x, y = self.pairs[value]
        return x, self.real.number(0) if y is None else y

    def apply(self, kind: str, *inputs: int) -> int:
        f, whole = self.real.apply, self.real.whole_number(self.pairs[inputs[-1]][0])
        whole = None if self.is_complex(inputs[-1]) else whole
        if kind == "power" and inputs[0] in self._squares and whole and whole % 2 == 0:
            return self.apply(kind, self._squares[inputs[0]], self.number(whole // 2))
        if not any(map(self.is_complex, inputs)):
            return self.pair(f(kind, *(self.pairs[value][0] for value in inputs)))
        if kind == "power":
            return self._power(inputs[0], inputs[1], whole)
        if kind in ("+", "-", "*", "/"):
            return self._arithmetic(kind, inputs[0], inputs[1])
        return self._function(kind, inputs[0])

    def _arithmetic(self, kind: str, left: int, right: int) -> int:
        f, (a, b), (c, d) = self.real.apply, self.pairs[left], self.pairs[right]
        if kind in "+-":
            other = b if d is None else f("negative", d) if kind == "-" else d
            return self.pair(f(kind, a, c), other if b is None or d is None else f(kind, b, d))
        if d is None:
            assert b is not None
            return self.pair(f(kind, a, c), f(kind, b, c))
        if kind == "/":
            product = self._arithmetic("*", left, self.pair(c, f("negative", d)))
            return self.apply("/", product, self._square(right))
        if b is None:
            return self.pair(f("*", a, c), f("*", a, d))
        if self.real.whole_number(a) == 0:
            return self.pair(f("negative", f("*", b, d)), f("*", b, c))
        return self.pair(f("-", f("*", a, c), f("*", b, d)), f("+", f("*", a, d), f("*", b, c)))

    def _square(self, value: int) -> int:
        f, (x, y) = self.real.apply, self._parts(value)
        return self.pair(f("+", f("*", x, x), f("*", y, y)))

    def _power(self, base: int, exponent: int, whole: int | None) -> int:
        if whole is None or abs(whole) > 64:
            size, angle = self.pairs[self.apply("abs", base)][0], self._function("angle", base)
            if not self.is_complex(exponent):  # so that a power of zero is zero
                turned = self.pairs[self.apply("*", exponent, angle)][0]
                return self._polar(self.real.apply("power", size, self.pairs[exponent][0]), turned)
            return self.apply("exp", self.apply("*", exponent, self._function("log", base)))
        result = base if whole else self.number(1)
        for digit in f"{abs(whole):b}"[1:]:
            result = self.apply("*", result, result)
            result = self.apply("*", result, base) if int(digit) else result
        return result if whole >= 0 else self.apply("/", self.number(1), result)

    def _polar(self, size: int, angle: int) -> int:
        f = self.real.apply
        return self.pair(f("*", size, f("cos", angle)), f("*", size, f("sin", angle)))

    def _function(self, kind: str, z: int) -> int:
        f, (x, y) = self.real.apply, self._parts(z)

        def product(first: str, second: str) -> int:
            return f("*", f(first, x), f(second, y))

        match kind:
            case "negative":
                return self.pair(f(kind, x), f(kind, y))
            case "conj":
                return self.pair(x, f("negative", y))
            case "real" | "imag":
                return self.pair(y if kind == "imag" else x)
            case "angle":
                return self.pair(f("arctan2", y, x))
            case "abs":
                self._squares[size := self.pair(f("hypot", x, y))] = self._square(z)
                return size
            case "exp":
                return self._polar(f("exp", x), y)
            case "log":
                return self.pair(f("log", f("hypot", x, y)), f("arctan2", y, x))
            case "sqrt":
                return self._power(z, self.number(Fraction(1, 2)), None)
            case "sin":
                return self.pair(product("sin", "cosh"), product("cos", "sinh"))
            case "cos":
                return self.pair(product("cos", "cosh"), f("negative", product("sin", "sinh")))
            case "sinh":
                return self.pair(product("sinh", "cos"), product("cosh", "sin"))
            case "cosh":
                return self.pair(product("cosh", "cos"), product("sinh", "sin"))
            case "tanh":  # sinh z / cosh z, with both divided by cosh x, which may overflow
                above = self.pair(product("tanh", "cos"), f("sin", y))
                return self.apply("/", above, self.pair(f("cos", y), product("tanh", "sin")))
            case "tan":  # tan z = −i tanh(iz)
                a, b = self._parts(self._function("tanh", self.pair(f("negative", y), x)))
                return self.pair(b, f("negative", a))
        raise ArithmeticError("This takes only real values. Use real(...), imag(...) or abs(...).")
