"""Compiling a stencil's function into a loop over the interior points of a tile.

The loop is written as LLVM instructions. Numba would take five times as long to translate it from
Python as it takes for a typical function, and would do so again for every function.
"""

import functools
import hashlib
import inspect
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from numba import types
from numba.core import cgutils, serialize
from numba.core.ccallback import CFunc
from numba.core.errors import NumbaError, TypingError
from numba.extending import intrinsic

from eqfree.compiled.disk import cache_on_disk
from eqfree.compiled.integer_kernels import Integer
from eqfree.compiled.jit import OPTIONS, inlined
from eqfree.compiled.lane_kernels import LANES, prefetch
from eqfree.compiled.pipelines import KernelCompiler
from eqfree.simulator.around_kernels import Around
from eqfree.simulator.contents import contents
from eqfree.simulator.loop_kernels import LOOP_SIGNATURE

# A function that is alone among its globals may keep its whole text there, under this name.
SOURCE = "__stencil_source__"
_BEYOND_CACHE = 2**20  # values in a state; fetching ahead slows a smaller one down
_CACHED_TILE = 2**17  # values in a tile, below which several fit in cache


class Form(NamedTuple):
    """What a loop is compiled for, besides its function."""

    reach: tuple[int, ...]  # the last real row, and the halo along each axis
    parameters: int
    coefficients: int = 0
    by_place: int = 0  # has bit k set if coefficient k is a function of the position
    paired: bool = False  # whether the function takes each two rows as one complex field


def _emit_loop(form: Form, call: Any, context: Any, builder: Any, args: Any) -> None:
    """For each interior point, and each patch of the tile, write `call(t, u, x, dx, parameters)`.

    `args` are as `LOOP_SIGNATURE` lists them. `call` returns the real rows.
    """
    t, y, scratch, _, places, out, *_, layout, numbers, centers = args
    pitch, batch, width, count = (Integer(builder, args[k]) for k in (3, 6, 7, 8))
    zero, ndim = count.like(0), len(form.reach) - 1
    # Reading dx and the parameters first keeps them in registers.
    given = [zero.like(k).item_of(numbers) for k in range(ndim + form.parameters)]
    nx, ny, nz = (Integer(builder, zero.like(k).item_of(layout)) for k in range(3))
    strides = [nx * ny * nz, ny * nz, nz, zero + 1]
    around = cgutils.alloca_once(builder, context.get_value_type(Around(form)), zfill=True)
    u = context.make_helper(builder, Around(form), ref=around)
    u.state, u.batch, u.scratch, u.pitch, u.places = y, batch.value, scratch, pitch.value, places
    u.strides = cgutils.pack_array(builder, [one.value for one in strides])
    is_large = zero.like(_BEYOND_CACHE).below(count * batch)
    block, ahead = zero.like(64).if_else(is_large, width), zero.like(64).if_else(is_large, 0)
    # Coupling the next tile reads two tiles beyond it. A huge tile fetches only what is next.
    fits = (count * width).below(_CACHED_TILE)
    to_read, to_write = (width * 3).if_else(fits, width), width.if_else(fits, batch)
    fetch = context.typing_context.resolve_value_type(prefetch)
    taken = fetch.get_call_type(context.typing_context, (LOOP_SIGNATURE.args[1], types.intp), {})
    fetch = context.get_function(fetch, taken)
    with zero.up_to(count) as point:
        at = Integer(builder, (point + 3).item_of(layout))
        offsets = [(point * ndim + len(given) + a).item_of(numbers) for a in range(ndim)]
        u.point = at.value
        if form.coefficients:
            u.media = (count * ndim + len(given) + at * form.coefficients).place_in(numbers)
            u.table = ((at % strides[0] * form.coefficients + ndim) * batch).place_in(centers)
        with zero.up_to(width, block) as start:
            with start.up_to(start + ahead, LANES) as b:
                fetch(builder, (y, (point * batch + b + to_read).value))
                fetch(builder, (out, (point * batch + b + to_write).value))
            with start.up_to((start + block).if_else((start + block).below(width), width)) as b:
                u.patch = b.value
                center = [(batch * a + b).item_of(centers) for a in range(ndim)]
                x = list(map(builder.fadd, offsets, center))
                rates = call(t, builder.load(around), x, given[:ndim], given[ndim:])
                for row, rate in enumerate(rates):
                    builder.store(rate, ((count * row + point) * batch + b).place_in(out))


def _loop_over(function: Callable[..., Any], form: Form) -> Any:
    """The intrinsic that takes a loop's arguments, as a tuple, and runs it."""
    ndim, rate_type = len(form.reach) - 1, types.complex128 if form.paired else types.float64
    tuples = [types.Tuple([types.float64] * n) for n in (ndim, ndim, form.parameters)]

    def run(typing: Any, arguments: Any) -> Any:
        callee = typing.resolve_value_type(function)
        typed = callee.get_call_type(typing, (types.float64, Around(form), *tuples), {})
        several = isinstance(typed.return_type, types.BaseTuple)
        kinds = list(typed.return_type) if several else [typed.return_type]
        if not form.paired and any(isinstance(kind, types.Complex) for kind in kinds):
            raise TypingError("The rate is complex. Set dtype = complex on the simulator.")

        def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
            def call(t: Any, u: Any, *lists: Any) -> Iterator[Any]:
                rest = map(functools.partial(context.make_tuple, builder), tuples, lists)
                result = context.get_function(callee, typed)(builder, (t, u, *rest))
                rates = cgutils.unpack_tuple(builder, result) if several else [result]
                for rate, kind in zip(rates, kinds, strict=True):
                    rate = context.cast(builder, rate, kind, rate_type)
                    yield from cgutils.unpack_tuple(builder, rate) if form.paired else [rate]

            _emit_loop(form, call, context, builder, cgutils.unpack_tuple(builder, args[0]))

        return types.void(arguments), emit

    return intrinsic(run)


class _NoAliasing(KernelCompiler):
    """Tells LLVM that a loop's pointers never overlap, which spares a check at every point."""

    def define_pipelines(self) -> Any:
        self.state.flags.noalias = True
        return super().define_pipelines()


def _identity(function: Callable[..., Any], cache: bool) -> bytes | None:
    """All that a function's compiled code depends on, if that may be kept on disk."""
    if text := function.__globals__.get(SOURCE):
        return str(text).encode()
    if not cache:
        return None
    # The file may have been edited since it was imported, so what is in memory counts too.
    loaded = function.__qualname__, contents({"": function}), serialize.dumps(function)
    return Path(inspect.getfile(function)).read_bytes() + repr(loaded).encode()


@functools.cache  # compiled code is never unloaded, and its address must stay valid
def compile_loop(function: Callable[..., Any], form: Form, cache: bool) -> Any:
    """The loop for a function. `loop_kernels.py` calls it by its address.

    It is kept on disk if `cache` is true, or if the function has a `SOURCE`.
    """
    run = _loop_over(inlined(function), form)

    def loop(t, y, scratch, pitch, places, out, batch, width, count, layout, numbers, centers):  # type: ignore[no-untyped-def]
        run((t, y, scratch, pitch, places, out, batch, width, count, layout, numbers, centers))
        return 1

    # Compiled code is found by its name, which must differ from that of any loop on disk.
    identity = _identity(function, cache)
    key = hashlib.sha256(repr((identity or id(function), form)).encode()).hexdigest()
    loop.__qualname__ = f"loop_{key[:32]}"
    compiled = CFunc(
        loop, (LOOP_SIGNATURE.args, LOOP_SIGNATURE.return_type), {}, dict(OPTIONS), _NoAliasing
    )
    if identity:
        cache_on_disk(compiled, key)
    try:
        compiled.compile()
    except NumbaError as error:
        raise TypeError(
            f"Numba cannot compile the stencil {function.__name__}; its reason is above. Use only "
            "scalar arithmetic, math and numba functions, and return a float for each field."
        ) from error
    return compiled
