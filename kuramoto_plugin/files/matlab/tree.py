"""The syntax tree. Sequences of operators stay flat, so only brackets and blocks add depth."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeAlias

from kuramoto_plugin.core.arrays import Floats, Indices


@dataclass(slots=True)
class Literal:
    """A number, a string, or a run of rows that hold nothing else."""

    value: float | str | Floats | list[str]


@dataclass(slots=True)
class Subscript:
    """``(arguments)`` or ``{arguments}``. None stands for a bare colon."""

    arguments: list[Expression | None]
    braces: bool


@dataclass(slots=True)
class Reference:
    """A variable or function, then field names and subscripts: ``mpc.bus(:, PD)``."""

    name: str
    path: list[str | Subscript]


@dataclass(slots=True)
class Unary:
    operator: str
    operand: Expression


@dataclass(slots=True)
class Chain:
    """Operators of one precedence, from left to right. A transpose has no right operand."""

    first: Expression
    rest: list[tuple[str, Expression | None]]


@dataclass(slots=True)
class Words:
    """A run of rows of single words. ``layout`` indexes the distinct ``words``."""

    words: list[Expression]
    lines: list[int]  # where each word first stands
    layout: Indices


@dataclass(slots=True)
class Row:
    elements: list[Expression]
    line: int


@dataclass(slots=True)
class Matrix:
    """``[rows]``, or the cell array ``{rows}``."""

    rows: list[Row]
    braces: bool


Expression: TypeAlias = Literal | Reference | Unary | Chain | Words | Matrix


@dataclass(slots=True)
class Assignment:
    """``targets = value``. A call on its own has no targets."""

    targets: list[Reference]
    value: Expression
    line: int


@dataclass(slots=True)
class If:
    """Each condition with its body. ``else`` has the condition 1."""

    branches: list[tuple[Expression, list[Statement]]]
    line: int


@dataclass(slots=True)
class For:
    variable: str
    values: Expression
    body: list[Statement]
    line: int


@dataclass(slots=True)
class Jump:
    """``return``, ``break`` or ``continue``."""

    keyword: str
    line: int


Statement: TypeAlias = Assignment | If | For | Jump


@dataclass(slots=True)
class Program:
    """A file's first function, or a script, which has no outputs."""

    outputs: list[str]
    body: list[Statement]
    local_functions: set[str]
