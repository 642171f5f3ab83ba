"""Operations on one row of a unit upper triangular matrix, whose diagonal is not stored.

Each is written twice. The plain form is what `unrolling` runs. For a state of any size, numba gets
one that works on whole blocks of entries, since its own loops spend longer preparing than working
on rows this short. That needs work arrays padded to whole blocks, with zeros outside the triangle.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from llvmlite import ir
from numba import float64, void
from numba.core import cgutils
from numba.extending import intrinsic, overload

from plq.arrays import Array
from plq.solver.chain.unrolling import Traced, as_register, in_all_lanes, known_to_be

BLOCK = 8
#: How many right-hand sides stand side by side in the rows that `gather_lanes` works on.
LANES = 2 * BLOCK
_VECTOR, _INTEGER = ir.VectorType(ir.DoubleType(), BLOCK), ir.IntType(64)
_FIRST, _LANE_BLOCKS = _INTEGER(0), [_INTEGER(first) for first in range(0, LANES, BLOCK)]


def row_dot(U: Array, i: int, vector: Array, n: int) -> float:
    """Return row i of U times a vector."""
    return sum((U[i, c] * vector[c] for c in range(i + 1, n)), vector[i])


def mix_row(U: Array, i: int, vector: Array, n: int, keep: float, take: float, give: float) -> None:
    """Set row i to keep * row + take * vector, and add give * the old row to the vector."""
    vector[i] += give
    for c in range(i + 1, n):
        upper, entry = U[i, c], vector[c]
        U[i, c], vector[c] = keep * upper + take * entry, entry + give * upper


def row_product(U: Array, i: int, G: Array, out: Array, n: int) -> None:
    """Set row i of `out` to that of U G."""
    for j in range(n):
        out[i, j] = sum((U[i, c] * G[c, j] for c in range(i + 1, n)), G[i, j])


def gather_lanes(
    out: Array, a: Any, b: Any, keep: float, take: float, M: Array, k: Any, j: int, x: Array, n: int
) -> None:
    """Set out[a, b] to keep times itself, plus take times M[k, j] x[0]."""
    kept = 0.0 if known_to_be(keep, 0.0) else keep * out[a, b]
    out[a, b] = kept + take * sum((M[k, j, i] * x[0, i] for i in range(n)), 0.0)


def scatter_lanes(
    x: Array, n: int, M: Array, k: Any, j: int, give: float, source: Array, a: Any, b: Any
) -> None:
    """Add to x[0] the outer product of M[k, j] and a multiple of source[a, b]."""
    given = give * source[a, b]
    for i in range(n):
        x[0, i] = x[0, i] + M[k, j, i] * given


def copy_lanes(x: Array, factor: float, source: Array, n: int) -> None:
    """Set x[0] to a multiple of source[0]."""
    for i in range(n):
        x[0, i] = 0.0 if known_to_be(factor, 0.0) else factor * source[0, i]


class _Emitter:
    """Emits work on blocks of the arguments of one call."""

    def __init__(self, context: Any, builder: Any, signature: Any, values: Any) -> None:
        self.builder = builder
        self.arguments = [
            context.make_array(kind)(context, builder, value) if hasattr(kind, "ndim") else value
            for kind, value in zip(signature.args, values, strict=True)
        ]

    def address(self, array: Any, row: Any, column: Any) -> Any:
        """`row` is None in a vector, and a pair of indices in an array with three axes."""
        if isinstance(row, tuple):
            height = self.builder.extract_value(array.shape, 1)
            row = self.builder.add(self.builder.mul(row[0], height), row[1])
        if row is not None:
            width = self.builder.extract_value(array.shape, array.shape.type.count - 1)
            column = self.builder.add(self.builder.mul(row, width), column)
        return self.builder.gep(array.data, [column])

    def load(self, array: Any, row: Any, column: Any) -> Traced:
        pointer = self.builder.bitcast(self.address(array, row, column), _VECTOR.as_pointer())
        return Traced(self.builder, self.builder.load(pointer, align=8))

    def store(self, array: Any, row: Any, column: Any, block: Traced) -> None:
        pointer = self.builder.bitcast(self.address(array, row, column), _VECTOR.as_pointer())
        self.builder.store(block.register, pointer, align=8)

    def spread(self, number: Any) -> Traced:
        return Traced(self.builder, in_all_lanes(self.builder, number, BLOCK))

    def where(self, relation: str, i: Any, block: Traced | float, other: Traced | float) -> Traced:
        """Choose, in the block that holds column i, by how each entry's column compares with i."""
        offsets = ir.VectorType(_INTEGER, BLOCK)(list(range(BLOCK)))
        place = in_all_lanes(self.builder, self.builder.and_(i, _INTEGER(BLOCK - 1)), BLOCK)
        sides = (as_register(side, _VECTOR) for side in (block, other))
        chosen = self.builder.icmp_signed(relation, offsets, place)
        return Traced(self.builder, self.builder.select(chosen, *sides))

    def block_of(self, i: Any) -> tuple[Any, Any]:
        """Return where the block that holds column i starts and ends."""
        start = self.builder.and_(i, _INTEGER(-BLOCK))
        return start, self.builder.add(start, _INTEGER(BLOCK))

    @contextmanager
    def loop(self, start: Any, stop: Any, step: int = BLOCK) -> Iterator[Any]:
        with cgutils.for_range_slice(self.builder, start, stop, _INTEGER(step)) as (index, _):
            yield index

    def accumulate(self, total: Any, block: Traced) -> None:
        self.builder.store((block + Traced(self.builder, self.builder.load(total))).register, total)


def _emit_row_dot(emit: _Emitter) -> Any:
    (U, i, vector, n), builder = emit.arguments, emit.builder
    first, rest = emit.block_of(i)
    row = emit.where("==", i, 1.0, emit.load(U, i, first))
    total = cgutils.alloca_once_value(builder, (row * emit.load(vector, None, first)).register)
    with emit.loop(rest, n) as c:
        emit.accumulate(total, emit.load(U, i, c) * emit.load(vector, None, c))
    block = builder.load(total)
    for half in (4, 2, 1):
        order = ir.VectorType(ir.IntType(32), BLOCK)(
            [(lane + half) % BLOCK for lane in range(BLOCK)]
        )
        block = builder.fadd(block, builder.shuffle_vector(block, block, order))
    return builder.extract_element(block, _INTEGER(0))


def _emit_mix_row(emit: _Emitter) -> None:
    U, i, vector, n, *factors = emit.arguments
    keep, take, give = map(emit.spread, factors)
    first, rest = emit.block_of(i)
    upper, entry = emit.load(U, i, first), emit.load(vector, None, first)
    emit.store(U, i, first, emit.where(">", i, keep * upper + take * entry, 0.0))
    emit.store(vector, None, first, entry + give * emit.where("==", i, 1.0, upper))
    with emit.loop(rest, n) as c:
        upper, entry = emit.load(U, i, c), emit.load(vector, None, c)
        emit.store(U, i, c, keep * upper + take * entry)
        emit.store(vector, None, c, entry + give * upper)


def _emit_row_product(emit: _Emitter) -> None:
    (U, i, G, out, n), builder = emit.arguments, emit.builder
    total = cgutils.alloca_once(builder, _VECTOR)
    with emit.loop(_INTEGER(0), n) as j:
        builder.store(emit.load(G, i, j).register, total)
        with emit.loop(builder.add(i, _INTEGER(1)), n, step=1) as c:
            emit.accumulate(
                total, emit.spread(builder.load(emit.address(U, i, c))) * emit.load(G, c, j)
            )
        emit.store(out, i, j, Traced(builder, builder.load(total)))


def _emit_gather(emit: _Emitter) -> None:
    (out, a, b, keep, take, M, k, j, x, n), builder = emit.arguments, emit.builder
    totals = [cgutils.alloca_once_value(builder, _VECTOR([0.0] * BLOCK)) for _ in _LANE_BLOCKS]
    with emit.loop(_INTEGER(0), n, step=1) as i:
        entry = emit.spread(emit.builder.load(emit.address(M, (k, j), i)))
        for c, total in zip(_LANE_BLOCKS, totals, strict=True):
            emit.accumulate(total, entry * emit.load(x, (_FIRST, i), c))
    for c, total in zip(_LANE_BLOCKS, totals, strict=True):
        taken = emit.spread(take) * Traced(builder, builder.load(total))
        emit.store(out, (a, b), c, emit.spread(keep) * emit.load(out, (a, b), c) + taken)


def _emit_scatter(emit: _Emitter) -> None:
    x, n, M, k, j, give, source, a, b = emit.arguments
    blocks = [emit.spread(give) * emit.load(source, (a, b), c) for c in _LANE_BLOCKS]
    with emit.loop(_INTEGER(0), n, step=1) as i:
        entry = emit.spread(emit.builder.load(emit.address(M, (k, j), i)))
        for c, block in zip(_LANE_BLOCKS, blocks, strict=True):
            emit.store(x, (_FIRST, i), c, emit.load(x, (_FIRST, i), c) + entry * block)


def _emit_copy(emit: _Emitter) -> None:
    x, factor, source, n = emit.arguments
    with emit.loop(_INTEGER(0), n, step=1) as i:
        for c in _LANE_BLOCKS:
            emit.store(x, (_FIRST, i), c, emit.spread(factor) * emit.load(source, (_FIRST, i), c))


def _in_blocks(plain: Callable[..., Any], emit: Callable[[_Emitter], Any], result: Any) -> None:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kinds = result(*signature.args[0])
        emitted = emit(_Emitter(context, builder, kinds, cgutils.unpack_tuple(builder, values[0])))
        return context.get_dummy_value() if emitted is None else emitted

    packed: Any = intrinsic(lambda _, kinds: (result(kinds), generate))
    options: Any = {"_nrt": False, "forceinline": True}
    overload(plain, jit_options=options, strict=False)(
        lambda *_: lambda *arguments: packed(arguments)
    )


_in_blocks(row_dot, _emit_row_dot, float64)
_in_blocks(mix_row, _emit_mix_row, void)
_in_blocks(row_product, _emit_row_product, void)
_in_blocks(gather_lanes, _emit_gather, void)
_in_blocks(scatter_lanes, _emit_scatter, void)
_in_blocks(copy_lanes, _emit_copy, void)
