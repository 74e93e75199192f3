"""Parse expressions by precedence climbing.

Inside square brackets or braces, space separates elements: ``[a -b]`` has two and ``[a - b]`` one.
The argument ``in_row`` says that this rule is in force.
"""

import re

from kuramoto_plugin.files import limits
from kuramoto_plugin.files.matlab.plain_rows import PlainRows, to_float
from kuramoto_plugin.files.matlab.scanner import NUMBER, LineError, Scanner
from kuramoto_plugin.files.matlab.tree import (
    Chain,
    Expression,
    Literal,
    Matrix,
    Reference,
    Row,
    Subscript,
    Unary,
)

_LEVELS = ("||", "&&", "|", "&", "== ~= != <= >= < >", ":", "+ -", "* / .* ./")
_PRECEDENCE = {name: level for level, names in enumerate(_LEVELS) for name in names.split()}

# Octave reads "++" and "--" as increments and MATLAB as two signs, so neither is accepted.
_SIGN = r"\+(?!\+)|-(?!-)"
_BINARY = re.compile(rf"\|\|?|&&?|[=~!<>]=|[<>:]|{_SIGN}|\.?[*/]")
_PREFIX = re.compile(rf"{_SIGN}|[~!](?!=)")
_POSTFIX = re.compile(r"\.?[\^']")
_ATTACHED_SIGN = re.compile(r"[+-](?![ \t])")
_SIGN_BEFORE_BREAK = re.compile(r"[+-]\.\.\.")
_FIELD = re.compile(r"\.[A-Za-z][A-Za-z0-9_]*+")
_BARE_COLON = re.compile(r":(?=[ \t]*+[,)}])")
# A backslash between double quotes is an escape in Octave and itself in MATLAB.
_STRING = re.compile(r"""'(?:[^'\n]|'')*+'|"(?:[^"\\\n]|"")*+\"""")


class ExpressionParser:
    def __init__(self, scanner: Scanner) -> None:
        self._scanner = scanner
        self._plain_rows = PlainRows(scanner)

    def expression(self, in_row: bool = False, lowest: int = 0) -> Expression:
        left = self._signed(in_row, with_powers=True)
        while (level := self._next_precedence(in_row)) >= lowest:
            left = Chain(left, [])
            while self._next_precedence(in_row) == level:
                operator = self._scanner.take(_BINARY)
                left.rest.append((operator, self.expression(in_row, level + 1)))
        return left

    def _next_precedence(self, in_row: bool) -> int:
        """That of the binary operator at the cursor, or -1."""
        scanner = self._scanner
        if in_row and scanner.skip_space() and scanner.look(_ATTACHED_SIGN):
            if scanner.look(_SIGN_BEFORE_BREAK):
                raise LineError(scanner.line, "this sign is ambiguous; put a space before the ...")
            return -1
        return _PRECEDENCE.get(scanner.look(_BINARY), -1)

    def _signed(self, in_row: bool, with_powers: bool) -> Expression:
        """A sign binds less tightly than a power, except in the exponent: -2^-1 is -(2^(-1))."""
        scanner = self._scanner
        scanner.count_term()
        if operator := scanner.take(_PREFIX):
            with scanner.nested():
                return Unary(operator, self._signed(in_row, with_powers))
        base = self._primary(in_row)
        rest: list[tuple[str, Expression | None]] = []
        while with_powers and (operator := scanner.look(_POSTFIX)):
            if operator == "'" and in_row and scanner.skip_space():
                break  # the next element is a string
            scanner.take(_POSTFIX)
            scanner.count_term()
            if operator.endswith("'"):
                rest.append(("'", None))
                continue
            exponent = self._signed(in_row, with_powers=False)
            if isinstance(exponent, Unary) and scanner.look(_POSTFIX).endswith("^"):
                raise LineError(scanner.line, "a^-b^c needs parentheses")  # dialects differ
            rest.append((operator, exponent))
        return Chain(base, rest) if rest else base

    def _primary(self, in_row: bool) -> Expression:
        scanner = self._scanner
        if number := scanner.take(NUMBER):
            return Literal(to_float(number))
        if text := scanner.take(_STRING):
            return Literal(text[1:-1].replace(text[0] * 2, text[0]))
        if opening := scanner.accept("([{"):
            with scanner.nested():
                if opening != "(":
                    return self._matrix(braces=opening == "{")
                inner = self.expression()
                scanner.expect(")")
                return inner
        return self._reference(in_row)

    def _reference(self, in_row: bool) -> Reference:
        scanner = self._scanner
        reference = Reference(scanner.name(), [])
        while not (scanner.skip_space() and in_row):
            if field := scanner.take(_FIELD):
                reference.path.append(field[1:])
            elif opening := scanner.accept("({"):
                with scanner.nested():
                    reference.path.append(self._subscript(braces=opening == "{"))
            else:
                break
            if len(reference.path) > limits.NESTING:
                raise LineError(scanner.line, f"this is nested more than {limits.NESTING} deep")
        return reference

    def _subscript(self, braces: bool) -> Subscript:
        scanner = self._scanner
        arguments: list[Expression | None] = []
        while not scanner.accept("}" if braces else ")"):
            if arguments:
                scanner.expect(",")
            arguments.append(None if scanner.take(_BARE_COLON) else self.expression())
        return Subscript(arguments, braces)

    def _matrix(self, braces: bool) -> Matrix:
        scanner = self._scanner
        closing, opened_on = "}" if braces else "]", scanner.line
        rows: list[Row] = []
        while not scanner.accept(closing):
            if scanner.accept(";\n"):
                continue
            if not scanner.peek():
                raise LineError(opened_on, f"the table that starts here has no closing {closing}")
            line = scanner.line
            run = self._plain_rows.strings() if braces else self._plain_rows.numbers()
            rows.append(Row([run] if run else self._row(closing), line))
        return Matrix(rows, braces)

    def _row(self, closing: str) -> list[Expression]:
        scanner = self._scanner
        elements = []
        while scanner.peek() not in ("", ";", "\n", closing):
            elements.append(self.expression(in_row=True))
            spaced = scanner.skip_space()
            if not (scanner.accept(",") or spaced or scanner.peek() in (";", "\n", closing)):
                raise scanner.unexpected()
        return elements
