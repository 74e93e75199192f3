"""Evaluate expressions in a workspace of variables."""

import numpy as np

from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.files.limits import Budget
from kuramoto_plugin.files.matlab import functions, indexing, operators
from kuramoto_plugin.files.matlab.scanner import LineError
from kuramoto_plugin.files.matlab.tree import (
    Chain,
    Expression,
    Literal,
    Matrix,
    Reference,
    Row,
    Subscript,
    Unary,
    Words,
)
from kuramoto_plugin.files.matlab.values import (
    Array,
    Value,
    as_array,
    as_logical,
    as_number,
    cell,
    copied,
    is_cell,
    joined,
    scalar,
)


class Evaluator:
    def __init__(self, budget: Budget, local_functions: set[str]) -> None:
        self.variables: dict[str, Value] = {}
        self._budget = budget
        self._local_functions = local_functions
        self._ends: list[int] = []  # what `end` means in each enclosing subscript

    def value(self, node: Expression) -> Value:
        self._budget.step()
        match node:
            case Literal(float(number)):
                return scalar(number)
            case Literal(list(strings)):
                self._budget.allocate(len(strings))
                return np.array(strings, dtype=object)[:, None]
            case Literal(constant):
                return constant
            case Reference():
                return self.results(node, 1)[0]
            case Unary(operator, operand):
                return operators.unary(operator, self.value(operand), self._budget)
            case Chain():
                return self._chain(node)
            case Words():
                return self._words(node)
            case Matrix():
                return self._matrix(node)

    def results(self, node: Expression, count: int) -> list[Value]:
        """The first ``count`` results of a call. Anything else has one."""
        if not isinstance(node, Reference):
            results = [self.value(node)]
        elif node.name == "end" and self._ends and not node.path:
            results = [scalar(self._ends[-1])]
        elif node.name in self.variables:
            results = [self._follow(self.variables[node.name], node.path)]
        else:
            results = self._call(node, count)
        if len(results) < count:
            raise InputError(f"the right side gives {len(results)} results, not {count}")
        return results[:count]

    def subscripts(self, array: Array, subscript: Subscript) -> list[Value]:
        values = []
        ends = indexing.extents(array, len(subscript.arguments))
        for argument, end in zip(subscript.arguments, ends, strict=True):
            self._ends.append(end)
            values.append(None if argument is None else self.value(argument))
            self._ends.pop()
        return values

    def _call(self, node: Reference, count: int) -> list[Value]:
        if node.name in self._local_functions:
            raise InputError(f"the local function `{node.name}` cannot be evaluated without MATLAB")
        match node.path:
            case []:
                arguments = []
            case [Subscript(written, braces=False)] if None not in written:
                arguments = [self.value(argument) for argument in written if argument]
            case _:
                raise InputError(f"`{node.name}` is not defined here")
        return functions.call(node.name, arguments, count, self._budget)

    def _follow(self, value: Value, path: list[str | Subscript]) -> Value:
        for step in path:
            if isinstance(step, str):
                if not isinstance(value, dict) or step not in value:
                    raise InputError(f"there is no field `{step}` here")
                value = value[step]
                continue
            array = as_array(value)
            value = indexing.select(array, self.subscripts(array, step), self._budget)
            if step.braces:
                if not is_cell(value) or value.size != 1:
                    raise InputError("braces must select one entry of a cell array")
                value = value[0, 0]
        return value

    def _chain(self, node: Chain) -> Value:
        left = self.value(node.first)
        if node.rest[0][0] == ":":
            bounds = [left, *(self.value(operand) for _, operand in node.rest if operand)]
            return operators.make_range(bounds, self._budget)
        for operator, operand in node.rest:
            self._budget.step()
            if operand is None:
                left = as_array(left).T
            elif operator in ("&&", "||"):
                truth = _truth(left)
                if truth == (operator == "&&"):
                    truth = _truth(self.value(operand))
                left = np.array([[truth]])
            else:
                left = operators.binary(operator, left, self.value(operand), self._budget)
        return left

    def _words(self, node: Words) -> Value:
        words = []
        for word, line in zip(node.words, node.lines, strict=True):
            try:
                words.append(self.value(word))
            except InputError as error:
                raise LineError(line, str(error)) from None
        if all(isinstance(w, np.ndarray) and w.size == 1 and not is_cell(w) for w in words):
            self._budget.allocate(node.layout.size)
            return np.concatenate(words, axis=None)[node.layout]
        self._budget.step(node.layout.size)
        rows = [joined([words[i] for i in row], 1, self._budget) for row in node.layout]
        return joined(rows, 0, self._budget)

    def _matrix(self, node: Matrix) -> Value:
        if node.braces and not node.rows:
            return np.empty((0, 0), dtype=object)
        rows, width = [], 0
        for row in node.rows:
            try:
                rows.append(values := self._row(row, node.braces))
            except LineError:
                raise
            except InputError as error:
                raise LineError(row.line, str(error)) from None
            if isinstance(values, np.ndarray) and values.size:
                width = width or values.shape[1]
                if values.shape[1] != width:
                    fault = f"this row has {values.shape[1]} columns, and the one above has {width}"
                    raise LineError(row.line, fault)
        return joined(rows, 0, self._budget)

    def _row(self, row: Row, braces: bool) -> Value:
        parts = [self.value(element) for element in row.elements]
        if braces:
            for index, element in enumerate(row.elements):
                if not (isinstance(element, Literal) and isinstance(element.value, list)):
                    parts[index] = self.in_cell(parts[index])
        return joined(parts, 1, self._budget)

    def in_cell(self, content: Value) -> Array:
        """Cells hold only text and matrices, so no value can grow by holding itself."""
        if is_cell(content) or isinstance(content, dict):
            raise InputError("a cell array inside a case may hold only text and numbers")
        return cell(copied(content, self._budget))


def _truth(value: Value) -> bool:
    return bool(as_number(as_logical(value)))
