"""Parsing the small part of MATLAB in which case files are written.

The result is a list of statements. An expression is a tuple that starts with its kind:
("number", x), ("text", s), ("name", "mpc.bus"), ("all",), ("end",), ("call", name, arguments),
("matrix", rows), ("cell", rows), ("range", parts), ("unary", sign, a), ("binary", sign, a, b).
A row is (line, items), and a plain number among the items is a bare float.
"""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any, NoReturn

from pyomo_dr.errors import InputError

Node = tuple[Any, ...]

_NUMBER = r"(?:[0-9]++(?:\.(?!\.\.|[*/^])[0-9]*+)?|\.[0-9]++)(?:[eEdD][-+]?[0-9]++)?"
_PLAIN = r"[-+]?+(?:[0-9]++\.?+[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]++)?+"
_PLAIN_ROW = re.compile(rf"{_PLAIN}(?:(?:[ \t]*+,[ \t]*+|[ \t]++){_PLAIN})*+(?=[ \t,]*+[;\n\]%])")
_GAP = re.compile(r"(?:[^\S\n]++|[%#][^\n]*+|\.\.\.[^\n]*+\n)*+")
_TOKEN = re.compile(
    rf"(?P<number>{_NUMBER})(?![\w.])|(?P<name>[A-Za-z]\w*+(?:\.[A-Za-z]\w*+)*+)"
    r"""|(?P<text>'(?:[^'\n]|'')*+'|"(?:[^"\n]|"")*+")"""
    r"|(?P<sign>[=~<>]=|&&|\|\||\.[*/^]|[-+*/^=<>&|~:;,()\[\]{}\n])",
    re.ASCII,
)
_TRAILING_DOTS = re.compile(r"(?<=[0-9])\.\.\.(?!\.)")
_LEVELS = (
    ("|", "||"),
    ("&", "&&"),
    ("==", "~=", "<", "<=", ">", ">="),
    (":",),
    ("+", "-"),
    ("*", "/", ".*", "./"),
)
_UNSUPPORTED = ("for", "parfor", "while", "switch", "try", "global", "persistent", "function")


@dataclass(frozen=True)
class Statement:
    """One parsed MATLAB statement, whose parts depend on its kind.

    "assign": a target and a value.
    "unpack": some names and a function.
    "if": pairs of a condition and a body.
    "command": a name.
    "function": the names of its outputs.
    """

    line: int
    kind: str
    parts: tuple[Any, ...]


def parse(text: str) -> list[Statement]:
    """Return a file's statements, or raise an error that names the line."""
    parser = _Parser(_TRAILING_DOTS.sub(" ...", _without_block_comments(text)) + "\n")
    try:
        return parser.program()
    except RecursionError:
        parser.fail("the expression is nested too deeply")


def _without_block_comments(text: str) -> str:
    lines, opened = text.split("\n"), []
    for number, line in enumerate(lines):
        if line.strip() == "%{":
            opened.append(number)
        if opened:
            lines[number] = ""
            if line.strip() == "%}":
                opened.pop()
    if opened:
        raise InputError(f"line {opened[0] + 1}: this block comment is never closed")
    return "\n".join(lines)


class _Parser:
    """Recursive descent, one token ahead. `token` is "" at the end of the file."""

    def __init__(self, text: str) -> None:
        self.text, self.line, self.start, self.stop = text, 1, 0, 0
        self.kind, self.token, self.spaced = "", "", False
        self.in_matrix = False
        self.advance()

    def fail(self, cause: str, line: int | None = None) -> NoReturn:
        line = line or self.line
        source = "".join(self.text.split("\n", line)[line - 1 : line]).strip()
        quoted = f": {source[:80]!r}" if source else ""
        raise InputError(f"line {line}: {cause}{quoted}") from None

    def advance(self) -> str:
        """Move to the next token, and return the one passed."""
        passed, gap = self.token, _GAP.match(self.text, self.stop)
        start = gap.end() if gap else self.stop
        self.line += self.text.count("\n", self.start, start)
        self.start, self.spaced = start, start > self.stop
        match = _TOKEN.match(self.text, start)
        if match is None and start < len(self.text):
            self.fail(f"cannot read {self.text[start : start + 12].split()[0]!r}")
        self.kind, self.token = (match.lastgroup or "", match.group()) if match else ("", "")
        self.stop = start + len(self.token)
        return passed

    def expect(self, token: str) -> None:
        if self.token != token:
            self.unexpected(f"{token!r}")
        self.advance()

    def unexpected(self, wanted: str) -> NoReturn:
        found = {"": "the end of the file", "\n": "the end of the line"}.get(self.token)
        self.fail(f"expected {wanted}, found {found or repr(self.token)}")

    def skip_separators(self) -> None:
        while self.token in (";", ",", "\n"):
            self.advance()

    def program(self) -> list[Statement]:
        self.skip_separators()
        header = [self.header()] if self.token == "function" else []
        body = self.body()
        if header and self.token in ("end", "endfunction"):
            self.advance()
            self.skip_separators()
        if self.token:
            self.unexpected("a statement")
        return header + body

    def header(self) -> Statement:
        line, names = self.line, []
        self.advance()
        while self.token not in ("\n", "", "="):
            if self.kind == "name":
                names.append(self.token)
            self.advance()
        while self.token not in ("\n", "", ";"):
            self.advance()
        return Statement(line, "function", tuple(names))

    def body(self) -> list[Statement]:
        statements = []
        self.skip_separators()
        while self.token not in ("", "end", "endif", "endfunction", "else", "elseif"):
            statements.append(self.statement())
            if self.token not in (";", ",", "\n", ""):
                self.unexpected("the end of the statement")
            self.skip_separators()
        return statements

    def statement(self) -> Statement:
        line = self.line
        if self.token == "if":
            return Statement(line, "if", self.branches())
        if self.token in _UNSUPPORTED:
            self.fail(f"'{self.token}' is not supported in a case file")
        target = self.primary()
        if self.token != "=":
            if target[0] != "name":
                self.fail("this statement is not understood", line)
            return Statement(line, "command", (target[1],))
        self.advance()
        value = self.expression()
        if target[0] in ("name", "call"):
            return Statement(line, "assign", (target, value))
        items: list[Any] = (
            target[1][0][1] if target[0] == "matrix" and len(target[1]) == 1 else [0.0]
        )
        if value[0] not in ("name", "call") or any(
            isinstance(i, float) or i[0] != "name" for i in items
        ):
            self.fail("this statement is not understood", line)
        return Statement(line, "unpack", ([item[1] for item in items], value[1]))

    def branches(self) -> tuple[Any, ...]:
        branches: list[Any] = []
        while self.token == ("elseif" if branches else "if"):
            self.advance()
            branches.append((self.expression(), self.body()))
        if self.token == "else":
            self.advance()
            branches.append((("number", 1.0), self.body()))
        self.expect("endif" if self.token == "endif" else "end")
        return tuple(branches)

    def expression(self, level: int = 0) -> Node:
        if level == len(_LEVELS):
            return self.unary()
        parts = [self.expression(level + 1)]
        while self.token in _LEVELS[level] and not self.starts_item():
            sign, right = self.advance(), self.expression(level + 1)
            parts = [*parts, right] if sign == ":" else [("binary", sign, parts[0], right)]
        return parts[0] if len(parts) == 1 else ("range", parts)

    def starts_item(self) -> bool:
        """Tell whether the token begins a new item of a matrix.

        There, `1 -2` is two items, while `1 - 2` and `1-2` are one.
        """
        signed = self.in_matrix and self.spaced and self.token in ("+", "-")
        return signed and not self.text[self.stop].isspace()

    def unary(self, exponent: bool = False) -> Node:
        if self.token in ("-", "+", "~"):
            return ("unary", self.advance(), self.unary(exponent))
        node = self.primary()
        while self.token in ("^", ".^") and not exponent:
            node = ("binary", self.advance(), node, self.unary(exponent=True))
        return node

    def primary(self) -> Node:
        if self.kind == "number":
            return ("number", float(self.advance().lower().replace("d", "e")))
        if self.kind == "text":
            quoted = self.advance()
            return ("text", quoted[1:-1].replace(quoted[0] * 2, quoted[0]))
        if self.token in ("[", "{"):
            return self.matrix()
        if self.token == "(":
            inside = self.arguments()
            if len(inside) != 1:
                self.fail("parentheses must hold one expression")
            return inside[0]
        if self.kind != "name":
            self.unexpected("a value")
        name = self.advance()
        if self.token == "(" and not (self.in_matrix and self.spaced):
            return ("call", name, self.arguments())
        return ("end",) if name == "end" else ("name", name)

    def arguments(self) -> list[Node]:
        outer, self.in_matrix = self.in_matrix, False
        self.advance()
        items: list[Node] = []
        while self.token != ")":
            if items:
                self.expect(",")
            if self.token == ":":
                self.advance()
                items.append(("all",))
            else:
                items.append(self.expression())
        self.in_matrix = outer
        self.advance()
        return items

    def matrix(self) -> Node:
        outer, self.in_matrix, opened = self.in_matrix, True, self.line
        closing = "]" if self.advance() == "[" else "}"
        rows = []
        self.skip_separators()
        while self.token != closing:
            if self.token in ("", "="):
                self.fail(f"the table that opens here lacks its {closing!r}", opened)
            rows.append((self.line, self.row(closing)))
            self.skip_separators()
        self.in_matrix = outer
        self.advance()
        return ("matrix" if closing == "]" else "cell", rows)

    def row(self, closing: str) -> list[Any]:
        if plain := _PLAIN_ROW.match(self.text, self.start):  # nearly every row of a real file
            self.stop = plain.end()
            self.advance()
            return list(map(float, plain.group().replace(",", " ").split()))
        items = []
        while self.token not in (";", "\n", closing, "", "="):
            items.append(self.expression())
            if self.token == ",":
                self.advance()
            elif not self.spaced and self.token not in (";", "\n", closing):
                self.unexpected("a space, a comma or the end of the row")
        return items
