"""Read PYPOWER's ``.py`` case files from their syntax tree. They are never executed."""

import ast
import importlib
import math
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from kuramoto_plugin.cases.case import Case
from kuramoto_plugin.cases.formats.matlab_struct import VERSION_1_OUTPUTS
from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.files import limits
from kuramoto_plugin.files.limits import Budget
from kuramoto_plugin.files.text import quoted, read_text, reason

_ARITHMETIC: dict[type[ast.operator], np.ufunc] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.float_power,
}
_INDEX_MODULES = {f"pypower.idx_{table}" for table in ("bus", "gen", "brch", "cost", "area")}
_MATH: dict[str, Any] = {"pi": math.pi, "inf": math.inf, "nan": math.nan, "sqrt": np.sqrt}
_NUMPY = _MATH | {"Inf": math.inf, "NaN": math.nan, "array": np.array, "asarray": np.asarray}
_NUMPY |= {"float64": float}
# PYPOWER's savecase writes no imports, and relies on those of loadcase.
_PREDEFINED = {"array": np.array, "inf": math.inf, "nan": math.nan, "float": float}


class _Module(dict[str, Any]):
    """The names that a file may take from a module."""


def read_py(path: Path) -> Case:
    """The unchecked case that the file's function returns, or that a script leaves in ``ppc``."""
    text = read_text(path, limits.PYTHON_FILE_BYTES)
    try:
        with warnings.catch_warnings(action="ignore"):  # such as bad escapes in docstrings
            module = ast.parse(text)
    except SyntaxError as error:
        raise InputError(f"{path}, line {error.lineno}: {error.msg}") from None
    except (ValueError, RecursionError, MemoryError) as error:
        raise InputError(f"{path} is not Python that can be read: {reason(error)}") from None

    reader, stem = _Reader(text), path.name.partition(".")[0]
    try:
        with np.errstate(all="ignore"):
            result = reader.module(module, stem)
    except (ArithmeticError, LookupError, TypeError, ValueError) as error:
        fault = f"there is no key {error}" if isinstance(error, KeyError) else reason(error)
        raise InputError(f"{path}, line {reader.line}: {fault}") from None
    if isinstance(result, tuple):
        return dict(zip(VERSION_1_OUTPUTS, result, strict=False))
    if type(result) is not dict:
        raise InputError(f"{path} has no function {stem}() that returns a case")
    return result


def _case_function(functions: dict[str, ast.FunctionDef], stem: str) -> ast.FunctionDef:
    """The one named after the file. In a renamed file, it is the only one that speaks of buses."""
    if stem in functions or len(functions) == 1:
        return functions.get(stem, next(iter(functions.values())))
    found = [function for function in functions.values() if {"bus", "branch"} <= _words(function)]
    if len(found) != 1:
        raise InputError(f"it is not clear which function is the case; name that one {stem}()")
    return found[0]


def _words(tree: ast.AST) -> set[object]:
    nodes = [node for node in ast.walk(tree) if isinstance(node, ast.Name | ast.Constant)]
    return {node.id if isinstance(node, ast.Name) else node.value for node in nodes}


class _Reader:
    def __init__(self, text: str) -> None:
        self.line = 1
        self._text = text
        self._budget = Budget(len(text))
        self._names: dict[str, Any] = dict(_PREDEFINED)
        self._functions: dict[str, ast.FunctionDef] = {}

    def module(self, module: ast.Module, stem: str) -> Any:
        self._block(module.body)
        functions = self._functions
        if not functions:
            result = self._names.get("ppc")
        else:
            result = self._block(_case_function(functions, stem).body)
        self._measure(result, 0)
        return result

    def _block(self, body: list[ast.stmt]) -> Any:
        for statement in body:
            self.line = statement.lineno
            match statement:
                case ast.Return(ast.expr() as value):
                    return self._value(value)
                case ast.Assign(targets, value):
                    result = self._value(value)
                    for target in targets:
                        self._store(target, result)
                case ast.AugAssign(target, operator, value) if type(operator) in _ARITHMETIC:
                    old = self._value(target)
                    new = self._arithmetic(operator, old, self._value(value))
                    if isinstance(old, np.ndarray):
                        np.copyto(old, new)  # in place, so that views of it change too
                    self._store(target, new if not isinstance(old, np.ndarray) else old)
                case ast.Import(aliases):
                    for alias in aliases:
                        self._names[alias.asname or alias.name] = _importable(alias.name)
                case ast.ImportFrom(str(module), aliases, 0):
                    self._import_from(_importable(module), aliases)
                case ast.FunctionDef(name, decorator_list=[]) if not statement.col_offset:
                    self._functions[name] = statement
                    self._names.pop(name, None)
                case ast.If(ast.Compare(ast.Name("__name__"), [ast.Eq()], [main]), orelse=[]) if (
                    isinstance(main, ast.Constant) and main.value == "__main__"
                ):
                    pass
                case ast.Expr(ast.Constant()) | ast.Pass():
                    pass
                case _:
                    raise self._refusal(statement)
        return None

    def _import_from(self, module: _Module, aliases: list[ast.alias]) -> None:
        for alias in aliases:
            if alias.name == "*":
                self._names |= module
            elif alias.name in module:
                self._names[alias.asname or alias.name] = module[alias.name]
            else:  # harmless until it is used
                self._names.pop(alias.asname or alias.name, None)

    def _store(self, target: ast.expr, value: Any) -> None:
        match target:
            case ast.Name(name):
                self._names[name] = value
            case ast.Subscript(container, index):
                holder = self._value(container)
                key = self._key(holder, index, 0)
                if isinstance(holder, np.ndarray):
                    value = self._array(value)
                holder[key] = value
            case _:
                raise self._refusal(target)

    def _value(self, node: ast.expr, depth: int = 0) -> Any:
        if depth > limits.NESTING:
            raise InputError(f"this is nested more than {limits.NESTING} deep")
        depth += 1
        match node:
            case ast.Constant(int() | float() | str() | None as constant):
                return constant
            case ast.UnaryOp(ast.USub(), ast.Constant(int() | float() as number)):
                return -number
            case ast.UnaryOp(ast.USub() | ast.UAdd() as sign, operand):
                factor = -1 if isinstance(sign, ast.USub) else 1
                return self._arithmetic(ast.Mult(), factor, self._value(operand, depth))
            case ast.BinOp(left, operator, right) if type(operator) in _ARITHMETIC:
                operands = self._value(left, depth), self._value(right, depth)
                return self._arithmetic(operator, *operands)
            case ast.List(items):
                return [self._value(item, depth) for item in items]
            case ast.Tuple(items):
                return tuple(self._value(item, depth) for item in items)
            case ast.Dict(keys, items) if all(isinstance(key, ast.Constant) for key in keys):
                pairs = zip(filter(None, keys), items, strict=True)
                return {self._value(key): self._value(item, depth) for key, item in pairs}
            case ast.Slice(lower, upper, step):
                return slice(*(part and self._value(part, depth) for part in (lower, upper, step)))
            case ast.Name(name) if name in self._names:
                return self._names[name]
            case ast.Attribute(owner, name):
                module = self._value(owner, depth)
                if isinstance(module, _Module) and name in module:
                    return module[name]
            case ast.Subscript(container, index):
                holder = self._value(container, depth)
                return holder[self._key(holder, index, depth)]
            case ast.Call(function, [argument], [] | [ast.keyword("dtype")] as keywords):
                as_float = [self._value(keyword.value, depth) for keyword in keywords]
                if all(kind is float for kind in as_float):
                    callee = self._value(function, depth)
                    return self._call(callee, self._value(argument, depth), bool(as_float))
        raise self._refusal(node)

    def _call(self, function: Callable[..., Any], argument: Any, as_float: bool) -> Any:
        if function is float:
            return float(argument)
        # The only callables that a file can name are those listed at the top of this module.
        numbers = self._array(argument)
        return function(numbers.astype(float, copy=False) if as_float else numbers)

    def _key(self, holder: Any, index: ast.expr, depth: int) -> Any:
        """A subscript, once what it can select has been paid for."""
        key = self._value(index, depth)
        if type(holder) is dict and isinstance(key, str):
            return key
        if isinstance(holder, list) and isinstance(key, int):
            return key
        if not isinstance(holder, np.ndarray):
            raise self._refusal(index)
        parts = key if isinstance(key, tuple) else (key,)
        counts = [
            len(range(extent)[part]) if isinstance(part, slice) else self._array(part).size
            for part, extent in zip(parts, holder.shape, strict=False)
        ]
        self._budget.allocate(math.prod([*counts, *holder.shape[len(counts) :]]))
        if len(parts) > holder.ndim:
            raise InputError("there are too many subscripts")
        return key

    def _arithmetic(self, operator: ast.operator, left: Any, right: Any) -> Any:
        if not any(isinstance(side, np.ndarray) for side in (left, right)) and not all(
            isinstance(side, int | float | np.number) for side in (left, right)
        ):
            raise InputError("arithmetic is read only on numbers and arrays")
        a, b = self._array(left), self._array(right)
        self._budget.allocate(math.prod(np.broadcast_shapes(a.shape, b.shape)))
        function = _ARITHMETIC[type(operator)]
        result = function(a, b)
        if result.dtype.kind != "f" and not np.allclose(result, function(a * 1.0, b * 1.0)):
            raise InputError("this overflows the integers")
        return result

    def _array(self, value: Any) -> Any:
        """Integers stay integers, so that a later assignment truncates just as it would."""
        self._measure(value, 0)
        array = np.asarray(value)
        if array.dtype.kind not in "biuf":
            raise InputError("an array must hold only real numbers")
        return array

    def _measure(self, value: Any, depth: int) -> None:
        """Pay for a value in full: lists that hold each other can stand for any size."""
        if depth > limits.NESTING:
            raise InputError(f"this is nested more than {limits.NESTING} deep")
        if isinstance(value, list | tuple | dict):
            self._budget.step(len(value))
            for item in value.values() if isinstance(value, dict) else value:
                if not isinstance(item, int | float):
                    self._measure(item, depth + 1)
        else:
            self._budget.allocate(len(value) if isinstance(value, str) else np.size(value))

    def _refusal(self, node: ast.expr | ast.stmt) -> InputError:
        self.line = node.lineno
        source = self._text.split("\n")[node.lineno - 1].encode()[node.col_offset :].decode()
        return InputError(
            f"{quoted(source)} cannot be read without running the file; "
            "if you trust it, import it and pass the dict that it returns"
        )


def _importable(module: str) -> _Module:
    if module in _INDEX_MODULES:
        names = vars(importlib.import_module(module))
        return _Module({name: value for name, value in names.items() if name.isupper()})
    return _Module({"numpy": _NUMPY, "math": _MATH}.get(module, {}))
