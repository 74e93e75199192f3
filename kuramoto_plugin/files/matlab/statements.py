"""Parse a file into statements."""

import re

from kuramoto_plugin.files.matlab.expressions import ExpressionParser
from kuramoto_plugin.files.matlab.scanner import NAME, LineError, Scanner
from kuramoto_plugin.files.matlab.tree import (
    Assignment,
    Expression,
    For,
    If,
    Jump,
    Literal,
    Matrix,
    Program,
    Reference,
    Statement,
)

_BLOCK_ENDS = {"end", "endif", "endfor", "endfunction", "else", "elseif", "function"}
_UNSUPPORTED = {"while", "switch", "try", "parfor", "global", "persistent", "do", "classdef"}
_SEPARATORS = re.compile(r"[;,\n]++")
_DISPLAY_COMMAND = re.compile(r"(?:format|close|warning|more)(?:[ \t]++[a-zA-Z]++)++")
_CLEAR = re.compile(r"clear(?:[ \t]++all)?+(?=[ \t]*+[;,%\n])")
_OUTPUTS = re.compile(r"(?:\[[^\]=]*+\]|\w++)[ \t]*+=")
_PARAMETERS = re.compile(r"\([\w, \t~]*+\)")
# MATLAB goes by the name of the file, so people put names here that are not identifiers.
_FUNCTION_NAME = re.compile(r"[\w.\-]++")


def parse(text: str) -> Program:
    return _Parser(text).program()


class _Parser:
    def __init__(self, text: str) -> None:
        self._scanner = Scanner(text)
        self._expression = ExpressionParser(self._scanner).expression

    def program(self) -> Program:
        scanner = self._scanner
        if self._next_word() == "function":
            _, outputs, body = self._function()
        else:
            outputs, body = [], self._block()
        local_functions = set()
        while self._next_word() == "function":
            local_functions.add(self._function()[0])
        if scanner.peek():
            raise scanner.unexpected()
        return Program(outputs, body, local_functions)

    def _next_word(self) -> str:
        """The name that begins the next statement, or "". It is not taken."""
        while self._scanner.take(_SEPARATORS):
            pass
        return self._scanner.look(NAME)

    def _function(self) -> tuple[str, list[str], list[Statement]]:
        scanner = self._scanner
        scanner.take(NAME)
        outputs = NAME.findall(re.sub(r"\.\.\..*", " ", scanner.take(_OUTPUTS)))
        name = scanner.take(_FUNCTION_NAME)
        scanner.take(_PARAMETERS)
        self._end_statement()
        body = self._block()
        if self._next_word() in ("end", "endfunction"):
            scanner.take(NAME)
        return name, outputs, body

    def _block(self) -> list[Statement]:
        scanner = self._scanner
        body: list[Statement] = []
        while (word := self._next_word()) not in _BLOCK_ENDS and scanner.peek():
            line = scanner.line
            scanner.count_term()
            if word in _UNSUPPORTED:
                raise LineError(line, f"`{word}` cannot be evaluated without MATLAB")
            if word in ("if", "for"):
                with scanner.nested():
                    body.append(self._if(line) if word == "if" else self._for(line))
            elif word in ("return", "break", "continue"):
                body.append(Jump(scanner.take(NAME), line))
            elif scanner.take(_CLEAR):
                body.append(Assignment([], Reference("clear", []), line))
            elif not scanner.take(_DISPLAY_COMMAND):
                body.append(self._assignment(line))
            self._end_statement()
        return body

    def _end_statement(self) -> None:
        scanner = self._scanner
        if scanner.peek() not in ";,\n" and scanner.look(NAME) not in _BLOCK_ENDS:
            raise scanner.unexpected()

    def _assignment(self, line: int) -> Assignment:
        left = self._expression()
        if not self._scanner.accept("="):
            return Assignment([], left, line)
        is_list = isinstance(left, Matrix) and len(left.rows) == 1 and not left.braces
        written = left.rows[0].elements if isinstance(left, Matrix) and is_list else [left]
        targets = [target for target in written if isinstance(target, Reference)]
        if len(targets) < len(written):
            raise LineError(line, "the left side of = is not a variable")
        return Assignment(targets, self._expression(), line)

    def _if(self, line: int) -> If:
        branches: list[tuple[Expression, list[Statement]]] = []
        while (keyword := self._scanner.take(NAME)) in ("if", "elseif"):
            branches.append((self._expression(), self._block()))
        if keyword == "else":
            branches.append((Literal(1.0), self._block()))
            keyword = self._scanner.take(NAME)
        if keyword not in ("end", "endif"):
            raise LineError(line, "this `if` has no `end`")
        return If(branches, line)

    def _for(self, line: int) -> For:
        scanner = self._scanner
        scanner.take(NAME)
        parenthesized = scanner.accept("(")
        variable = scanner.name()
        scanner.expect("=")
        values = self._expression()
        if parenthesized:
            scanner.expect(")")
        body = self._block()
        if scanner.take(NAME) not in ("end", "endfor"):
            raise LineError(line, "this `for` has no `end`")
        return For(variable, values, body, line)
