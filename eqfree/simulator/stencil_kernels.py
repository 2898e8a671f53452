"""Compiling a stencil's function into a loop over the interior points of a tile."""

import functools
import hashlib
import inspect
import operator
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from numba import types
from numba.core.ccallback import CFunc
from numba.core.compiler import Compiler
from numba.core.errors import NumbaError, TypingError
from numba.extending import intrinsic, overload, register_jitable

from eqfree.compiled.jit import OPTIONS, cache_on_disk
from eqfree.compiled.lane_kernels import LANES, prefetch
from eqfree.simulator.contents import contents
from eqfree.simulator.loop_kernels import LOOP_SIGNATURE

OUT_OF_REACH = "The stencil reads beyond its halo or its fields. Set `halo` or `fields`."
_BEYOND_CACHE = 2**20  # values in a state; fetching ahead slows a smaller one down
_CACHED_TILE = 2**17  # values in a tile, below which several fit in cache


class Form(NamedTuple):
    """What a loop is compiled for, besides its function."""

    reach: tuple[int, ...]  # the last real row, and the halo along each axis
    parameters: int
    coefficients: int = 0
    by_place: int = 0  # has bit k set if coefficient k is a function of the position
    paired: bool = False  # whether the function takes each two rows as one complex field


def _read_tuple(typing: Any, data: Any, count: Any) -> Any:
    """`tuple(data[:count])`, for a pointer and a constant count."""
    if not isinstance(count, types.IntegerLiteral):
        return None
    kind = types.UniTuple(data.dtype, count.literal_value)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(builder.bitcast(args[0], context.get_value_type(kind).as_pointer()))

    return kind(data, count), emit


def _write_each(typing: Any, data: Any, at: Any, stride: Any, values: Any, paired: Any) -> Any:
    """`data[at + k * stride] = values[k]`, for a tuple or one number. A pair takes two places.

    Written as a loop, it makes LLVM peel the loop around it, which misaligns every vector.
    """
    if not isinstance(paired, types.IntegerLiteral):
        return None
    several, size = isinstance(values, types.BaseTuple), 1 + paired.literal_value
    if size == 1 and any(isinstance(k, types.Complex) for k in (values if several else [values])):
        raise TypingError("The rate is complex. Set dtype = complex on the simulator.")

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        for k, kind in enumerate(values if several else [values]):
            value = builder.extract_value(args[3], k) if several else args[3]
            value = context.cast(
                builder, value, kind, data.dtype if size == 1 else types.complex128
            )
            for part in range(size):
                index = builder.add(args[1], builder.mul(args[2], args[2].type(size * k + part)))
                own = value if size == 1 else builder.extract_value(value, part)
                builder.store(own, builder.gep(args[0], [index]))

    return types.void(data, types.intp, types.intp, values, paired), emit


read_tuple, write_each = map(intrinsic(prefer_literal=True), (_read_tuple, _write_each))


class _Around(NamedTuple):
    """The `u` of a stencil: values by their distance from one point."""

    values: Any  # the state and its pitch, the scratch matrix and its pitch, and the places
    point: int
    patch: int
    strides: tuple[int, ...]
    reach: tuple[int, ...]  # the last field, and the halo along each axis


def _around_getitem(u: Any, index: Any) -> Any:
    if getattr(u, "instance_class", None) is not _Around or not isinstance(index, types.BaseTuple):
        return None
    size = len(index)

    def getitem(u: Any, index: Any) -> Any:
        # For constant offsets, the compiler settles this, and it costs nothing.
        beyond = (abs(index[1]) > u.reach[1]) | (abs(index[-1]) > u.reach[size - 1])
        beyond |= (size > 3) & (abs(index[-2]) > u.reach[size - 2])
        if beyond | (index[0] < 0) | (index[0] > u.reach[0]):
            raise IndexError(OUT_OF_REACH)
        state, batch, scratch, pitch, places = u.values
        point = u.point + index[0] * u.strides[0] + index[1] * u.strides[1]
        point += index[-2] * u.strides[size - 2] * (size > 3)
        row = places[point + index[-1] * u.strides[size - 1] * (size > 2)]
        data, start = (state, row * batch) if row >= 0 else (scratch, (-1 - row) * pitch)
        return data[start + u.patch]

    return getitem


class _Extended(NamedTuple):
    """The `u` of a stencil that has coefficients."""

    around: _Around
    media: tuple[Any, int]  # the numbers, and where their table starts
    places: tuple[Any, int, int]  # the patches' table, its pitch, and the row for the first point
    coefficients: int
    by_place: int


def _extended_getitem(u: Any, index: Any) -> Any:
    if getattr(u, "instance_class", None) is not _Extended or not isinstance(
        index, types.BaseTuple
    ):
        return None
    size = len(index)

    def getitem(u: Any, index: Any) -> Any:
        near = u.around
        k = index[0] - near.reach[0] - 1
        beyond = (abs(index[1]) > near.reach[1]) | (abs(index[-1]) > near.reach[size - 1])
        beyond |= (size > 3) & (abs(index[-2]) > near.reach[size - 2])
        if (k < 0) | (k >= u.coefficients) | beyond:
            return near[index]
        step = index[1] * near.strides[1] + index[-2] * near.strides[size - 2] * (size > 3)
        step += index[-1] * near.strides[size - 1] * (size > 2)
        if u.by_place >> k & 1:
            return u.places[0][(u.places[2] + step * u.coefficients + k) * u.places[1] + near.patch]
        return u.media[0][u.media[1] + (near.point + step) * u.coefficients + k]

    return getitem


class _Paired(NamedTuple):
    """The `u` of a complex stencil."""

    rows: Any
    fields: int


def _paired_getitem(u: Any, index: Any) -> Any:
    if getattr(u, "instance_class", None) is not _Paired or not isinstance(index, types.BaseTuple):
        return None

    def getitem(u: Any, index: Any) -> Any:
        if index[0] >= u.fields:
            return complex(u.rows[(index[0] + u.fields, *index[1:])])
        return complex(u.rows[(2 * index[0], *index[1:])], u.rows[(2 * index[0] + 1, *index[1:])])

    return getitem


_INLINE = {"jit_options": {**OPTIONS, "forceinline": True}, "strict": False}
for _getitem in _around_getitem, _extended_getitem, _paired_getitem:
    overload(operator.getitem, **_INLINE)(_getitem)


class _NoAliasing(Compiler):  # type: ignore[misc]
    """Tells LLVM that a loop's pointers never overlap, which spares a check at every point."""

    def define_pipelines(self) -> Any:
        self.state.flags.noalias = True
        return super().define_pipelines()


@functools.cache  # compiled code is never unloaded, and its address must stay valid
def compile_loop(function: Callable[..., Any], form: Form, cache: bool) -> Any:
    """The loop for a function. `loop_kernels.py` calls it by its address."""
    reach, size, coefficients, by_place, paired = *form[:-1], int(form.paired)
    ndim, fields = len(reach) - 1, (reach[0] + 1) // 2
    given_size = ndim + size
    register_jitable(forceinline=True, **OPTIONS)(function)

    def loop(t, y, scratch, pitch, places, out, batch, width, count, layout, numbers, centers):  # type: ignore[no-untyped-def]
        # Reading dx and the parameters first keeps them in registers.
        given = read_tuple(numbers, given_size)
        dx, parameters = given[:ndim], given[ndim:]
        nx, ny, nz = layout[0], layout[1], layout[2]
        strides = (nx * ny * nz, ny * nz, nz, 1)
        values = (y, batch, scratch, pitch, places)
        j, k = min(1, ndim - 1), ndim - 1
        block, ahead = (64, 64) if count * batch > _BEYOND_CACHE else (width, 0)
        # Coupling the next tile reads two tiles beyond it. A huge tile fetches only what is next.
        to_read, to_write = (3 * width, width) if count * width < _CACHED_TILE else (width, batch)
        for point in range(count):
            at, o = layout[3 + point], given_size + point * ndim
            ox, oy, oz = numbers[o], numbers[o + j], numbers[o + k]
            if coefficients:
                media = (numbers, given_size + count * ndim)
                table = (centers, batch, ndim + at % strides[0] * coefficients)
            for start in range(0, width, block):
                for b in range(start, start + ahead, LANES):
                    prefetch(y, point * batch + b + to_read)
                    prefetch(out, point * batch + b + to_write)
                for b in range(start, min(start + block, width)):
                    x = (ox + centers[b], oy + centers[j * batch + b], oz + centers[k * batch + b])
                    around = _Around(values, at, b, strides, reach)
                    if coefficients:  # these two branches are settled before the types are
                        rows = _Extended(around, media, table, coefficients, by_place)
                    else:
                        rows = around  # type: ignore[assignment]
                    u = _Paired(rows, fields) if paired else rows
                    rates = function(t, u, x[:ndim], dx, parameters)
                    write_each(out, point * batch + b, count * batch, rates, paired)
        return 1

    # A name of its own gives each loop its own cache file, so processes cannot mix them up.
    source = Path(inspect.getfile(function)).read_bytes() if cache else repr(id(function)).encode()
    # The file may have been edited since it was imported, so what is in memory counts too.
    loaded = contents({"": function}) if cache else None
    identity = repr((function.__qualname__, form, loaded)).encode()
    loop.__qualname__ = f"loop_{hashlib.sha256(source + identity).hexdigest()[:16]}"
    compiled = CFunc(
        loop, (LOOP_SIGNATURE.args, LOOP_SIGNATURE.return_type), {}, dict(OPTIONS), _NoAliasing
    )
    if cache:
        cache_on_disk(compiled)
    try:
        compiled.compile()
    except NumbaError as error:
        raise TypeError(
            f"Numba cannot compile the stencil {function.__name__}; its reason is above. Use only "
            "scalar arithmetic, math and numba functions, and return a float for each field."
        ) from error
    return compiled
