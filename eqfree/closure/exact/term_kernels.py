"""Sums of products, from tables: one compiled kernel serves every model and parameter value."""

from typing import Any

from eqfree.compiled.jit import jit
from eqfree.validation import Array, Indices


@jit
def sum_terms(
    values: Any, sums: Indices, starts: Indices, factors: Indices, weights: Array
) -> None:
    """Fill the later rows of `values` from the earlier ones. Its last row is scratch.

    Each row of `sums` is a target row, its first and last term, and whether to invert the sum.
    Term k is `weights[k]` times the rows `factors[starts[k] : starts[k + 1]]`.
    """
    product, count = values[len(values) - 1], values.shape[1]
    for s in range(len(sums)):
        total = values[sums[s, 0]]
        for i in range(count):
            total[i] = 0
        for k in range(sums[s, 1], sums[s, 2]):
            for i in range(count):
                product[i] = weights[k]
            for j in range(starts[k], starts[k + 1]):
                factor = values[factors[j]]
                for i in range(count):
                    product[i] *= factor[i]
            for i in range(count):
                total[i] += product[i]
        if sums[s, 3]:
            for i in range(count):
                total[i] = total[i] ** -1
