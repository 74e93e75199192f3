"""Write vector code as Python arithmetic, and compile it with LLVM.

numba would take a minute over the models. They have no control flow to infer types through, so
they go straight to its back end, which takes milliseconds and needs no cache. This module has
NumPy's names for what the models call, and none of them calls a C library.
"""

import math
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from llvmlite import binding, ir

from kuramoto_plugin.core.arrays import SINE_SERIES

LANES = 16

INTEGER, INDEX, REAL = ir.IntType(64), ir.IntType(32), ir.DoubleType()
VECTOR = ir.VectorType(REAL, LANES)

# Adding this and taking it away rounds to a whole number.
_ROUNDER = 1.5 * 2**52
_COSINE_SERIES = tuple((-1) ** k / math.factorial(2 * k) for k in reversed(range(10)))
_ATANH_SERIES = tuple(1 / (2 * k + 1) for k in reversed(range(10)))
_EXPONENTIAL_SERIES = tuple(1 / math.factorial(k) for k in reversed(range(12)))
_SQUARINGS = 6

_compiling = threading.Lock()
_engines: list[Any] = []


class Value:
    """An integer, a number, a vector of numbers or of truths, or a pointer that can be indexed.

    A number that meets a vector fills one.
    """

    def __init__(self, builder: Any, llvm: Any) -> None:
        self.builder, self.llvm = builder, llvm

    def __add__(self, other: Any) -> "Value":
        return _arithmetic("add", self, other)

    def __sub__(self, other: Any) -> "Value":
        return _arithmetic("sub", self, other)

    def __mul__(self, other: Any) -> "Value":
        return _arithmetic("mul", self, other)

    def __truediv__(self, other: Any) -> "Value":
        return _arithmetic("div", self, other)

    def __gt__(self, other: Any) -> "Value":
        return self._compared(">", other)

    def __lt__(self, other: Any) -> "Value":
        return self._compared("<", other)

    def equals(self, other: Any) -> "Value":
        return self._compared("==", other)

    def __and__(self, other: "Value") -> "Value":
        return Value(self.builder, self.builder.and_(self.llvm, other.llvm))

    def __or__(self, other: "Value") -> "Value":
        return Value(self.builder, self.builder.or_(self.llvm, other.llvm))

    def any(self) -> "Value":
        bits = self.builder.bitcast(self.llvm, ir.IntType(LANES))
        return Value(self.builder, self.builder.icmp_unsigned("!=", bits, bits.type(0)))

    def pointer_to(self, kind: Any) -> "Value":
        """This integer as an address."""
        return Value(self.builder, self.builder.inttoptr(self.llvm, kind.as_pointer()))

    def shifted(self, index: Any) -> "Value":
        offset = _llvm(self.builder, index, INTEGER)
        return Value(self.builder, self.builder.gep(self.llvm, [offset]))

    def __getitem__(self, index: Any) -> "Value":
        loaded = self.builder.load(self.shifted(index).llvm, align=4)
        widened = self.builder.zext(loaded, INTEGER) if loaded.type == INDEX else loaded
        return Value(self.builder, widened)

    def __setitem__(self, index: Any, value: Any) -> None:
        stored = _llvm(self.builder, value, self.llvm.type.pointee)
        self.builder.store(stored, self.shifted(index).llvm, align=4)

    def call(self, *arguments: "Value") -> None:
        """Call the function at this address."""
        kind = ir.FunctionType(ir.VoidType(), [argument.llvm.type for argument in arguments])
        self.builder.call(self.pointer_to(kind).llvm, [argument.llvm for argument in arguments])

    def _compared(self, relation: str, other: Any) -> "Value":
        builder, a, b = _alike(self, other)
        compare = builder.icmp_signed if a.type == INTEGER else builder.fcmp_ordered
        return Value(builder, compare(relation, a, b))


class Function:
    """A function that is being written. It returns nothing."""

    def __init__(self, *kinds: Any) -> None:
        self._module = ir.Module()
        function = ir.Function(self._module, ir.FunctionType(ir.VoidType(), kinds), "kernel")
        self._builder = ir.IRBuilder(function.append_basic_block())
        self.arguments = [Value(self._builder, argument) for argument in function.args]

    def vector(self, value: Any) -> Value:
        return Value(self._builder, _llvm(self._builder, value, VECTOR))

    def variable(self, start: Any, kind: Any = VECTOR) -> Value:
        """A cell that lives in a register, and is read and set as ``cell[0]``."""
        with self._builder.goto_entry_block():
            cell = Value(self._builder, self._builder.alloca(kind))
        cell[0] = start
        return cell

    @contextmanager
    def loop(self) -> Iterator[Callable[[Value], None]]:
        """Repeat the block until the function that it is given is called with a falsehood."""
        builder = self._builder
        top, end = builder.append_basic_block(), builder.append_basic_block()

        def go_on_if(condition: Value) -> None:
            rest = builder.append_basic_block()
            builder.cbranch(condition.llvm, rest, end)
            builder.position_at_end(rest)

        builder.branch(top)
        builder.position_at_end(top)
        yield go_on_if
        builder.branch(top)
        builder.position_at_end(end)

    @contextmanager
    def each(self, stop: Any, start: Any = 0) -> Iterator[Value]:
        counter = self.variable(start, INTEGER)
        with self.loop() as go_on_if:
            index = counter[0]
            go_on_if(index < stop)
            yield index
            counter[0] = index + 1

    def compile(self) -> int:
        """The address of its code, which stays for as long as the process does."""
        self._builder.ret_void()
        with _compiling:
            machine = _this_machine()
            module = binding.parse_assembly(str(self._module), binding.create_context())
            passes = binding.create_new_module_pass_manager()
            passes.add_sroa_pass()
            passes.add_loop_rotate_pass()
            options = binding.create_pipeline_tuning_options(speed_level=1)
            passes.run(module, binding.create_pass_builder(machine, options))
            engine = binding.create_mcjit_compiler(module, machine)
            engine.finalize_object()
            _engines.append(engine)
            return engine.get_function_address("kernel")


def where(condition: Value, yes: Any, no: Any) -> Value:
    builder = condition.builder
    choices = (_llvm(builder, value, VECTOR) for value in (yes, no))
    return Value(builder, builder.select(condition.llvm, *choices))


def maximum(a: Value, b: Any) -> Value:
    """``a`` if either is NaN."""
    return where(a < b, b, a)


def minimum(a: Value, b: Any) -> Value:
    return where(a > b, b, a)


def sqrt(value: Value) -> Value:
    module, name = value.builder.module, f"llvm.sqrt.v{LANES}f64"
    root = module.globals.get(name) or ir.Function(module, ir.FunctionType(VECTOR, [VECTOR]), name)
    return Value(value.builder, value.builder.call(root, [value.llvm]))


def rint(value: Value) -> Value:
    return value + _ROUNDER - _ROUNDER


def sin(angle: Value) -> Value:
    rest, sign = _within_a_quarter_turn(angle)
    return _polynomial(SINE_SERIES[2:], rest * rest) * (rest * sign)


def cos(angle: Value) -> Value:
    rest, sign = _within_a_quarter_turn(angle)
    return _polynomial(_COSINE_SERIES, rest * rest) * sign


def power(base: Value, exponent: Value) -> Value:
    """To about ten digits, for a base near 1 such as a flux."""
    root = sqrt(sqrt(base))
    ratio = (root - 1.0) / (root + 1.0)
    logarithm = _polynomial(_ATANH_SERIES, ratio * ratio) * ratio * 8.0
    scaled = maximum(logarithm * exponent * 0.5**_SQUARINGS, -1.0)
    result = _polynomial(_EXPONENTIAL_SERIES, scaled)
    for _ in range(_SQUARINGS):
        result *= result
    return result


def _within_a_quarter_turn(angle: Value) -> tuple[Value, Value]:
    """The angle less whole half turns, and −1 if their number is odd."""
    halves = rint(angle * (1 / math.pi))
    odd = halves - rint(halves * 0.5) * 2.0
    return angle - halves * math.pi, odd * odd * -2.0 + 1.0


def _polynomial(coefficients: tuple[float, ...], x: Value) -> Value:
    total = x * coefficients[0] + coefficients[1]
    for coefficient in coefficients[2:]:
        total = total * x + coefficient
    return total


def _arithmetic(name: str, a: Value, b: Any) -> Value:
    builder, *operands = _alike(a, b)
    if operands[0].type == INTEGER:
        return Value(builder, getattr(builder, name)(*operands))
    # "contract" lets a product and a sum fuse, and allows no other reordering.
    return Value(builder, getattr(builder, f"f{name}")(*operands, flags=["contract"]))


def _alike(a: Value, b: Any) -> tuple[Any, Any, Any]:
    kind = VECTOR if isinstance(b, Value) and b.llvm.type == VECTOR else a.llvm.type
    return a.builder, _llvm(a.builder, a, kind), _llvm(a.builder, b, kind)


def _llvm(builder: Any, value: Any, kind: Any) -> Any:
    if not isinstance(value, Value):
        if kind != VECTOR:
            return kind(value)
        value = Value(builder, REAL(value))
    if value.llvm.type == kind:
        return value.llvm
    number = builder.sitofp(value.llvm, REAL) if value.llvm.type == INTEGER else value.llvm
    first = builder.insert_element(VECTOR(ir.Undefined), number, INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(INDEX, LANES)(None))


def _this_machine() -> Any:
    """A new one each time, since an engine takes its machine for its own."""
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    try:
        features = binding.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot tell on this system
        features = ""
    target = binding.Target.from_triple(binding.get_process_triple())
    return target.create_target_machine(binding.get_host_cpu_name(), features, opt=2, jit=True)
