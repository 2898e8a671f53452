"""The `u` of a compiled stencil: values by their distance from one point.

For constant offsets, LLVM settles every condition here, so a value costs one load.
"""

import functools
import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from eqfree.compiled.integer_kernels import Integer

OUT_OF_REACH = "The stencil reads beyond its halo or its fields. Set `halo` or `fields`."

_REALS = types.CPointer(types.float64)
_MEMBERS = [
    ("state", _REALS),
    ("batch", types.intp),  # the pitch of the state, and of the patches' table
    ("scratch", _REALS),
    ("pitch", types.intp),
    ("places", types.CPointer(types.intp)),  # a row of the state, or −1 − a row of the scratch
    ("point", types.intp),
    ("patch", types.intp),
    ("strides", types.UniTuple(types.intp, 4)),  # between fields, and along each axis
    ("media", _REALS),  # this point's coefficients that are the same in every patch
    ("table", _REALS),  # and its first row of the patches' table
]


class Around(types.Type):  # type: ignore[misc]
    """The type of `u`, for a loop of this `Form`."""

    def __init__(self, form: Any) -> None:
        self.form = form
        super().__init__(f"Around{tuple(form)}")


register_model(Around)(lambda manager, kind: models.StructModel(manager, kind, _MEMBERS))


@type_callable(operator.getitem)  # type: ignore[untyped-decorator]
def _type_of_item(context: Any) -> Any:
    def typer(u: Any, index: Any) -> Any:
        if not (isinstance(u, Around) and isinstance(index, types.BaseTuple) and len(index) > 1):
            return None
        if not all(isinstance(kind, types.Integer | types.Boolean) for kind in index):
            return None
        return types.complex128 if u.form.paired else types.float64

    return typer


@lower_builtin(operator.getitem, Around, types.BaseTuple)  # type: ignore[untyped-decorator]
def _item(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    form, u = signature.args[0].form, context.make_helper(builder, signature.args[0], args[0])
    field, *offsets = (
        Integer(builder, context.cast(builder, value, kind, types.intp))
        for value, kind in zip(
            cgutils.unpack_tuple(builder, args[1]), signature.args[1], strict=True
        )
    )
    fields, halo = (form.reach[0] + 1) // (1 + form.paired), form.reach[1:]
    # A function for several dimensions may hold an index that is too long, in a branch not taken.
    faults = [field.outside(0, fields + form.coefficients - 1)]
    faults += [ir.IntType(1)(len(offsets) > len(halo))]
    faults += [offset.outside(-most, most) for offset, most in zip(offsets, halo, strict=False)]
    with cgutils.if_unlikely(builder, functools.reduce(builder.or_, faults)):
        context.call_conv.return_user_exc(builder, IndexError, (OUT_OF_REACH,))
    strides = [Integer(builder, one) for one in cgutils.unpack_tuple(builder, u.strides)]
    step = sum(map(operator.mul, offsets, strides[1:]), field.like(0))
    parts = [cgutils.alloca_once(builder, ir.DoubleType()) for _ in range(1 + form.paired)]

    def read_field() -> None:
        for k, part in enumerate(parts):
            place = (field * len(parts) + k) * strides[0] + step + Integer(builder, u.point)
            builder.store(_value(u, place), part)

    if form.coefficients:
        with builder.if_else(field.below(fields)) as (is_field, is_coefficient):
            with is_field:
                read_field()
            with is_coefficient:
                builder.store(_coefficient(u, form, field - fields, step), parts[0])
                if form.paired:
                    builder.store(ir.DoubleType()(0), parts[1])
    else:
        read_field()
    values = list(map(builder.load, parts))
    return cgutils.make_anonymous_struct(builder, values) if form.paired else values[0]


def _value(u: Any, place: Integer) -> Any:
    """A real row's value, from the state or from the scratch matrix."""
    builder = place.builder
    batch, pitch, patch = (Integer(builder, one) for one in (u.batch, u.pitch, u.patch))
    row = Integer(builder, place.item_of(u.places))
    is_edge = row.below(0)
    start = ((row.like(-1) - row) * pitch).if_else(is_edge, row * batch)
    return (start + patch).item_of(builder.select(is_edge, u.scratch, u.state))


def _coefficient(u: Any, form: Any, k: Integer, step: Integer) -> Any:
    """Coefficient k, at the point that is `step` places away."""
    builder, bits = k.builder, ir.IntType(max(64, form.coefficients))
    shifted = builder.lshr(bits(form.by_place), builder.zext(k.value, bits))
    by_place, row = builder.trunc(shifted, ir.IntType(1)), step * form.coefficients + k
    in_table = row * Integer(builder, u.batch) + Integer(builder, u.patch)
    return in_table.if_else(by_place, row).item_of(builder.select(by_place, u.table, u.media))
