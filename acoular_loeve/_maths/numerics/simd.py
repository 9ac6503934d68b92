"""Eight single-precision numbers that a kernel treats as one.

Numba leaves it to the compiler whether a loop becomes vector instructions, and for short complex
loops it mostly does not. The two types here, real and complex lanes, are LLVM vectors, so that
``a * b + c`` is vector code on every processor. Scalars mix with lanes as they do with arrays.

In memory, complex lanes are the two last axes ``(2, WIDTH)`` of a C-contiguous float32 array:
the real parts, then the imaginary ones. `load` and `store` do not check bounds.

*Joined* lanes are complex lanes in one vector of twice the width. Where the processor has such
vectors, a sum or a product with a real scalar takes one instruction in place of two. Their parts
have to be taken out before use, so they suit loops that need few of those. *Wide* lanes are
twice as many real numbers in such a vector.

Lanes pay where an FFT runs on them (`simd_fft`). Write a new kernel without them, unless a profile
asks.
"""

import math
import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.codegen import get_host_cpu_features
from numba.core.imputils import lower_getattr_generic
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    infer_getattr,
    intrinsic,
    lower_builtin,
    models,
    overload,
    register_model,
    type_callable,
)

from acoular_loeve._base.typing import Complexes, Floats

from .jit import inline

#: Eight single-precision numbers fill one AVX register, or two of SSE or NEON.
WIDTH = 8
#: A sum with this number has no bits left for a fraction in single precision, and so is rounded.
_NO_FRACTION = 1.5 * 2**23

#: Real or complex lanes, which exist only inside kernels.
Lanes = Any

_VECTOR = ir.VectorType(ir.FloatType(), WIDTH)
_PAIR = ir.LiteralStructType([_VECTOR, _VECTOR])
_DOUBLE = ir.VectorType(ir.FloatType(), 2 * WIDTH)
_FLAGS = ("contract", "nsz")
#: Whether joined lanes fit one register. If not, their parts come free, and a complex product is
#: faster part by part. The results are the same.
_IN_ONE_REGISTER = "+avx512f" in get_host_cpu_features()


class _LanesType(types.Type):
    pass


_REAL, _COMPLEX, _JOINED, _WIDE = (
    _LanesType(f"{kind}_lanes") for kind in ("real", "complex", "joined", "wide")
)
_LLVM_TYPES = {_REAL: _VECTOR, _COMPLEX: _PAIR, _JOINED: _DOUBLE, _WIDE: _DOUBLE}


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _LanesType) -> None:
        super().__init__(manager, kind, _LLVM_TYPES[kind])


def empty_lanes(*shape: int) -> Floats:
    """Allocate complex lanes that start on a cache line, shape (*shape, 2, WIDTH)."""
    size = 2 * WIDTH * math.prod(shape)
    memory = np.empty(size + 16, dtype=np.float32)
    start = -memory.ctypes.data % 64 // 4
    return memory[start : start + size].reshape(*shape, 2, WIDTH)


@inline
def aligned(count: int) -> Floats:
    """Allocate `count` complex lanes of zeros in a kernel, each within one cache line."""
    memory = np.zeros((count + 1) * 2 * WIDTH, dtype=np.float32)
    start = (64 - np.int64(memory.ctypes.data) % 64) // 4
    return memory[start : start + count * 2 * WIDTH].reshape((count, 2, WIDTH))


def to_lanes(values: Complexes) -> Floats:
    """Lay out an array of shape (..., WIDTH) as complex lanes."""
    out = empty_lanes(*values.shape[:-1])
    out[..., 0, :], out[..., 1, :] = values.real, values.imag
    return out


def from_lanes(lanes: Floats) -> Complexes:
    """Convert complex lanes (..., 2, WIDTH) to a complex array (..., WIDTH)."""
    out = np.empty((*lanes.shape[:-2], WIDTH), dtype=np.complex64)
    out.real, out.imag = lanes[..., 0, :], lanes[..., 1, :]
    return out


def padded(values: Any, mode: Any = "constant") -> Any:
    """Fill up the last axis to a multiple of WIDTH, in one of the modes of `numpy.pad`."""
    if not (missing := -values.shape[-1] % WIDTH):
        return values
    return np.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, missing)], mode)


def in_blocks(values: Complexes) -> Floats:
    """Lay out values (n, mics) as complex lanes of microphones; (blocks, n, 2, WIDTH)."""
    return to_lanes(padded(values).reshape(len(values), -1, WIDTH).swapaxes(0, 1))


def _address(context: Any, builder: Any, signature: Any, args: Any, pointee: Any) -> Any:
    """Emit a pointer to ``array[index]``, with zeros for the axes that the index leaves out.

    One such axis is as long as the lanes, and two are (2, WIDTH). As constants, they spare the
    loops a multiplication and a register.
    """
    array_type, index_type = signature.args[:2]
    array = context.make_array(array_type)(context, builder, args[0])
    index = [
        context.cast(builder, value, kind, types.intp)
        for value, kind in zip(cgutils.unpack_tuple(builder, args[1]), index_type, strict=True)
    ]
    shape, left_out = cgutils.unpack_tuple(builder, array.shape), array_type.ndim - len(index)
    known = [[], [2 * WIDTH if pointee != _VECTOR else WIDTH], [2, WIDTH]][left_out]
    shape[len(index) :] = [context.get_constant(types.intp, size) for size in known]
    index += [context.get_constant(types.intp, 0)] * left_out
    pointer = cgutils.get_item_pointer2(context, builder, array.data, shape, None, "C", index)
    return builder.bitcast(pointer, pointee.as_pointer())


def _is_memory(array: Any) -> bool:
    return isinstance(array, types.Array) and array.dtype == types.float32 and array.layout == "C"


def _loader(kind: _LanesType) -> Any:
    """Make the intrinsic that reads lanes of one `kind` from a tuple index of an array."""

    @intrinsic
    def load(_: Any, array: Any, index: Any) -> Any:
        def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            address = _address(context, builder, signature, args, _LLVM_TYPES[kind])
            return builder.load(address, align=4)

        return (kind(array, index), code) if _is_memory(array) else None

    return load


#: ``load(array, index)`` reads the complex lanes that start at a tuple index.
load_real, load, load_joined, load_wide = map(_loader, (_REAL, _COMPLEX, _JOINED, _WIDE))


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Write lanes that start at a tuple index."""

    def code(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, signature, args, args[2].type), align=4)

    return (types.void(array, index, value), code) if _is_memory(array) else None


def _shuffled(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    """Emit a vector of the elements in `order`, which counts through two vectors."""
    return builder.shuffle_vector(first, second, ir.VectorType(ir.IntType(32), len(order))(order))


def _broadcast(context: Any, builder: Any, value: Any, kind: Any, width: int) -> Any:
    """Emit a vector of some `width` that repeats a scalar or lanes."""
    if not isinstance(kind, _LanesType):
        scalar = context.cast(builder, value, kind, types.float32)
        value = builder.insert_element(_VECTOR(ir.Undefined), scalar, ir.IntType(32)(0))
        return _shuffled(builder, value, value, [0] * width)
    if value.type.count == width:
        return value
    return _shuffled(builder, value, value, [*range(WIDTH)] * 2)


def _elementwise(emit: Callable[[Any, Any, Any], Any], result: _LanesType | None = None) -> Any:
    """Make an intrinsic of an operation on two real vectors, each lanes or a scalar."""

    @intrinsic
    def operation(_: Any, a: Any, b: Any) -> Any:
        kind = _widest(a, b)

        def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            pairs, width = zip(args, signature.args, strict=True), _LLVM_TYPES[kind].count
            return emit(builder, *(_broadcast(context, builder, *pair, width) for pair in pairs))

        return (result or kind)(a, b), code

    return operation


def _widest(a: Any, b: Any) -> _LanesType:
    return next((kind for kind in (_JOINED, _WIDE, _COMPLEX) if kind in (a, b)), _REAL)


def _joined(builder: Any, real: Any, imag: Any) -> Any:
    return _shuffled(builder, real, imag, [*range(2 * WIDTH)])


def _packed(builder: Any, real: Any, imag: Any) -> Any:
    return cgutils.make_anonymous_struct(builder, [real, imag])


_max = _elementwise(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
_add = _elementwise(lambda builder, a, b: builder.fadd(a, b, flags=_FLAGS))
_mul = _elementwise(lambda builder, a, b: builder.fmul(a, b, flags=_FLAGS))
#: ``pack(real, imag)`` makes complex lanes, and ``join(real, imag)`` joined ones.
pack = _elementwise(_packed, _COMPLEX)
join, _widen = _elementwise(_joined, _JOINED), _elementwise(_joined, _WIDE)


def _parts(context: Any, builder: Any, value: Any, kind: Any) -> list[Any]:
    """Emit the real and the imaginary part of a complex scalar or of lanes, as vectors."""
    if kind == _COMPLEX:
        return cgutils.unpack_tuple(builder, value, 2)
    if isinstance(kind, _LanesType):
        return [_shuffled(builder, value, value, [*range(i, i + WIDTH)]) for i in (0, WIDTH)]
    number, part = context.make_complex(builder, kind, value), kind.underlying_float
    return [_broadcast(context, builder, x, part, WIDTH) for x in (number.real, number.imag)]


@infer_getattr
class _Parts(AttributeTemplate):
    key = _LanesType

    def generic_resolve(self, kind: _LanesType, name: str) -> Any:
        return _REAL if name in ("real", "imag") and kind != _REAL else None


@lower_getattr_generic(_LanesType)
def _(context: Any, builder: Any, kind: _LanesType, value: Any, name: str) -> Any:
    return _parts(context, builder, value, kind)[name == "imag"]


@intrinsic
def _sqrt(_: Any, a: Any) -> Any:
    def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind, name = ir.FunctionType(_VECTOR, [_VECTOR]), f"llvm.sqrt.v{WIDTH}f32"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), args)

    return _REAL(a), code


def sqrt(a: Lanes) -> Lanes:
    """Return the square root of real lanes or of a scalar."""
    return np.sqrt(a)


@overload(sqrt, strict=False, jit_options={"forceinline": True})
def _(a: Any) -> Any:
    return (lambda a: _sqrt(a)) if a == _REAL else (lambda a: np.sqrt(a))


@intrinsic
def total(_: Any, a: Any) -> Any:
    """Sum real lanes to a scalar."""

    def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        value, half = args[0], WIDTH
        while half := half // 2:
            order = [i ^ half for i in range(WIDTH)]
            value = builder.fadd(value, _shuffled(builder, value, value, order))
        return builder.extract_element(value, ir.IntType(32)(0))

    return (types.float32(a), code) if a == _REAL else None


def _is_complex(kind: Any) -> bool:
    return kind in (_COMPLEX, _JOINED) or isinstance(kind, types.Complex)


def _result_of(instruction: str, a: Any, b: Any) -> _LanesType | None:
    """Return the type of an instruction's result, or None if it does not take `a` and `b`."""
    if not (isinstance(a, _LanesType) or isinstance(b, _LanesType)):
        return None
    if instruction in ("fadd", "fsub"):
        fits = _is_complex(a) == _is_complex(b) or (a == _JOINED and not _is_complex(b))
    else:
        fits = not _is_complex(b) or (instruction == "fmul" and _is_complex(a))
    return (_COMPLEX if _is_complex(a) and a != _JOINED else _widest(a, b)) if fits else None


def _complex_product(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """Emit the product (x + iy)(u + iv)."""
    mul, add, sub = (partial(f, flags=_FLAGS) for f in (builder.fmul, builder.fadd, builder.fsub))
    (x, y), (u, v) = map(partial(_parts, context, builder), args, signature.args)
    if signature.return_type == _JOINED and _IN_ONE_REGISTER:
        signed = mul(_joined(builder, v, v), _DOUBLE([-1.0] * WIDTH + [1.0] * WIDTH))
        return add(mul(args[0], _joined(builder, u, u)), mul(_joined(builder, y, x), signed))
    assemble = _joined if signature.return_type == _JOINED else _packed
    return assemble(builder, sub(mul(x, u), mul(y, v)), add(mul(x, v), mul(y, u)))


def _emit(instruction: str, context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """Emit an instruction whose types `_result_of` has taken."""
    kind, (a, b) = signature.return_type, zip(args, signature.args, strict=True)
    do = partial(getattr(builder, instruction), flags=_FLAGS)
    if instruction == "fmul" and _is_complex(b[1]):
        return _complex_product(context, builder, signature, args)
    if kind == _COMPLEX:
        if _is_complex(b[1]):
            others = _parts(context, builder, *b)
        else:
            others = [_broadcast(context, builder, *b, WIDTH)] * 2
        return _packed(builder, *map(do, _parts(context, builder, *a), others))
    if _is_complex(b[1]) and b[1] != _JOINED:
        return do(a[0], _joined(builder, *_parts(context, builder, *b)))
    return do(*(_broadcast(context, builder, *pair, _LLVM_TYPES[kind].count) for pair in (a, b)))


def _define(symbol: Any, instruction: str) -> None:
    """Define an operator on lanes. Emitted in place, it compiles faster than an overload."""
    type_callable(symbol)(lambda _: lambda a, b: _result_of(instruction, a, b))
    for pair in (_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType):
        lower_builtin(symbol, *pair)(lambda *call: _emit(instruction, *call))


_define(operator.add, "fadd")
_define(operator.iadd, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")


@inline
def multiply_add(a: Lanes, b: Lanes, c: Lanes) -> Lanes:
    """Compute the complex a b + c, in four fused instructions."""
    return pack(
        c.real + a.real * b.real - a.imag * b.imag, c.imag + a.real * b.imag + a.imag * b.real
    )


@inline
def halves(wide: Lanes) -> tuple[Lanes, Lanes]:
    """Split wide lanes into two real ones."""
    return wide.real, wide.imag


@inline
def swapped(wide: Lanes) -> Lanes:
    """Exchange the halves of wide lanes."""
    return _widen(wide.imag, wide.real)


@inline
def positive(a: Lanes) -> Lanes:
    """Return max(a, 0) in each lane."""
    return _max(a, 0.0)


@inline
def conj(z: Lanes) -> Lanes:
    """Return the complex conjugate of lanes."""
    return pack(z.real, 0.0 - z.imag)


@inline
def times_i(z: Lanes) -> Lanes:
    """Multiply joined lanes by i."""
    if _IN_ONE_REGISTER:
        return _mul(join(z.imag, z.real), join(-1.0, 1.0))
    return join(0.0 - z.imag, z.real)


@inline
def power(z: Lanes) -> Lanes:
    """Return |z|² of complex lanes."""
    return z.real * z.real + z.imag * z.imag


@inline
def cis(turns: Lanes) -> Lanes:
    """Compute e^(2πi `turns`) as lanes, to 1e-6 plus the rounding of `turns` (below 2²²)."""
    whole = _add(turns, _NO_FRACTION) - _NO_FRACTION  # in single precision, also for a scalar
    # Taylor series of the half angle, whose last coefficients are fitted to take up the remainder.
    x = (turns - whole) * np.pi
    xx = x * x
    sin = x * (1.0 + xx * (-1 / 6 + xx * (1 / 120 + xx * (-1 / 5040 + xx * 2.6942e-6))))
    cos = 1.0 + xx * (-0.5 + xx * (1 / 24 + xx * (-1 / 720 + xx * (1 / 40320 - xx * 2.7045e-7))))
    return pack(cos * cos - sin * sin, 2.0 * sin * cos)


@inline
def joined_cis(turns: Lanes) -> Lanes:
    """As `cis`, but joined: sin x is cos(x − π/2), so one polynomial gives both parts."""
    x = join(0.0, -0.25) + turns
    x = x - (x + _NO_FRACTION - _NO_FRACTION)
    xx = _mul(x, x)
    # The Chebyshev interpolant of cos 2πx in x², for |x| ≤ 1/2.
    value = _mul(xx * -21.06542941 + 58.78694076, xx) - 85.27084363
    return _mul(_mul(_mul(value, xx) + 64.92858784, xx) - 19.73897818, xx) + 0.99999920
