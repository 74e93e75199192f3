"""Run the statements of a file."""

from dataclasses import dataclass

import numpy as np

from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.files.limits import Budget
from kuramoto_plugin.files.matlab import indexing
from kuramoto_plugin.files.matlab.constants import CONSTANTS
from kuramoto_plugin.files.matlab.evaluator import Evaluator
from kuramoto_plugin.files.matlab.scanner import LineError
from kuramoto_plugin.files.matlab.statements import parse
from kuramoto_plugin.files.matlab.tree import (
    Assignment,
    For,
    If,
    Jump,
    Matrix,
    Reference,
    Statement,
    Subscript,
)
from kuramoto_plugin.files.matlab.values import (
    Value,
    as_array,
    as_logical,
    as_numbers,
    copied,
    is_logical,
    scalar,
)

_DELETION = Matrix([], braces=False)


@dataclass(frozen=True)
class Results:
    """The variables that a file leaves, and which of them its function returns."""

    variables: dict[str, Value]
    outputs: list[str]
    budget: Budget


def run(text: str) -> Results:
    """Evaluate a function file or a script. An InputError begins with the line at fault."""
    program = parse(text)
    budget = Budget(len(text))
    evaluator = Evaluator(budget, program.local_functions)
    with np.errstate(all="ignore"):  # 1/0 is Inf, as in MATLAB
        jump = _Interpreter(evaluator, budget).block(program.body)
    if jump and jump.keyword != "return":
        raise LineError(jump.line, f"`{jump.keyword}` is outside a loop")
    return Results(evaluator.variables, program.outputs, budget)


class _Interpreter:
    def __init__(self, evaluator: Evaluator, budget: Budget) -> None:
        self._evaluator = evaluator
        self._variables = evaluator.variables
        self._budget = budget

    def block(self, body: list[Statement]) -> Jump | None:
        """Run statements up to the first jump, and return that."""
        for statement in body:
            try:
                self._budget.step()
                if jump := self._statement(statement):
                    return jump
            except LineError:
                raise
            except InputError as error:
                raise LineError(statement.line, str(error)) from None
        return None

    def _statement(self, statement: Statement) -> Jump | None:
        match statement:
            case Jump():
                return statement
            case For():
                return self._loop(statement)
            case If(branches):
                for condition, body in branches:
                    truth = as_logical(self._evaluator.value(condition))
                    self._budget.allocate(truth.size)
                    if truth.size and truth.all():
                        return self.block(body)
            case Assignment([], Reference("define_constants", [] | [Subscript([])])):
                self._budget.step(len(CONSTANTS))
                self._variables.update({name: scalar(n) for name, n in CONSTANTS.items()})
            case Assignment([], Reference("clear", [])):
                self._variables.clear()
            case Assignment(targets, value):
                results = self._evaluator.results(value, len(targets))
                for target, result in zip(targets, results, strict=True):
                    self._store(target, copied(result, self._budget), value == _DELETION)
        return None

    def _loop(self, loop: For) -> Jump | None:
        values = self._evaluator.value(loop.values)
        columns = copied(values if is_logical(values) else as_numbers(values), self._budget)
        if not columns.size:
            self._variables[loop.variable] = columns
            return None
        for column in columns.T:
            self._variables[loop.variable] = copied(column[:, None], self._budget)
            jump = self.block(loop.body)
            if jump and jump.keyword != "continue":
                return jump if jump.keyword == "return" else None
        return None

    def _store(self, target: Reference, value: Value, deletes: bool) -> None:
        """Assign to ``a.b.c`` or ``a.b.c(subscripts)``, making the structs on the way."""
        holder, name = self._variables, target.name
        for position, step in enumerate(target.path, 1):
            if isinstance(step, str):
                if not isinstance(holder.get(name), dict):
                    if name in holder and getattr(holder[name], "shape", None) != (0, 0):
                        raise InputError(f"`{name}` is not a struct")
                    holder[name] = {}
                holder, name = holder[name], step
            elif position < len(target.path):
                raise InputError("arrays of structs and nested subscripts are not supported")
            else:
                fresh = np.empty((0, 0), dtype=bool if is_logical(value) else np.float64)
                value = self._edited(holder.get(name, fresh), step, value, deletes)
        holder[name] = value

    def _edited(self, old: Value, subscript: Subscript, value: Value, deletes: bool) -> Value:
        array = as_array(old)
        subscripts = self._evaluator.subscripts(array, subscript)
        if subscript.braces:
            value = self._evaluator.in_cell(value)
        elif deletes:
            return indexing.delete(array, subscripts, self._budget)
        return indexing.assign(array, subscripts, as_array(value), self._budget)
