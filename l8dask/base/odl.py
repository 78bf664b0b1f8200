"""The Object Description Language, as CPF, BPF, MTL, ANG, Landsat 7 and HDF-EOS use it."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from l8dask.base.text import read_text
from l8dask.errors import L8Error

MAX_BYTES = 128 << 20
MAX_DEPTH = 32
_BLANK = r"(?:\s+|/\*.*?\*/|#[^\n]*)*+"
_SKIP = re.compile(_BLANK, re.DOTALL)
# A name, and with it any flat array of numbers: nearly all of a CPF, which is then read at the speed of C.
_STATEMENT = re.compile(
    rf"{_BLANK}([A-Za-z_^][\w.:\-]*+)(?:{_BLANK}(=){_BLANK}(?:\(([-+0-9.eE,\s]++)\)(?![ \t]*<))?)?;?", re.DOTALL
)
_SCALAR = re.compile(r""""([^"]*)"|'([^'\n]*)'|((?:[^\s,(){}"'<>=;/]|/(?!\*))++)""")
_UNITS = re.compile(r"(?:[ \t]*<[^<>\n]*>)?;?")
_NUMBER = re.compile(r"[-+]?(?:\d+(\.\d*)?|(\.\d+))([eE][-+]?\d+)?", re.ASCII)
_NAME = re.compile(r"[A-Za-z_][\w.\-]*", re.ASCII)
_WRAPPED = re.compile(r"[ \t]*\n\s*")
# Characters. Only calibration files are longer, and what reads those loads numba anyway.
_LONG_FILE, _LONG_LIST = 1 << 20, 300
_OPENERS = {"GROUP": "GROUP", "BEGIN_GROUP": "GROUP", "OBJECT": "OBJECT", "BEGIN_OBJECT": "OBJECT"}


class Bare(str):
    """A value without quotation marks, written just as it is: a date, a symbol or a formatted number."""


class Group(dict[str, Any]):
    """Statements in file order. Look-ups ignore letter case."""

    def _spelling(self, key: Any) -> Any:
        if dict.__contains__(self, key) or not isinstance(key, str):
            return key
        if self.__dict__.get("_size") != len(self):
            self._size, self._folded = len(self), {name.upper(): name for name in self}
        return self._folded.get(key.upper(), key)

    def __getitem__(self, key: str) -> Any:
        return super().__getitem__(self._spelling(key))

    def __contains__(self, key: object) -> bool:
        return super().__contains__(self._spelling(key))

    def get(self, key: str, default: Any = None) -> Any:
        return super().get(self._spelling(key), default)


class Object(Group):
    """A group that is written as OBJECT."""


def read(path: Path, *, ended: bool = False) -> Group:
    return parse(read_text(path, MAX_BYTES), path, ended=ended)


def parse(text: str, source: object, *, ended: bool = False) -> Group:
    """Arrays are lists, and units are dropped. A repeated group's name gets `#2`, `#3` and so on.

    With `ended`, a text without its closing END is refused: cut between two groups, it would look whole.
    """
    return _Parser(text, source).groups(ended)


class _Parser:
    def __init__(self, text: str, source: object) -> None:
        self.text, self.source, self.at = text, source, 0

    def refusal(self, cause: str) -> L8Error:
        return L8Error(self.source, f"line {self.text.count(chr(10), 0, self.at) + 1}: {cause}")

    def skip(self) -> str:
        """Move past blanks and comments, and give the next character."""
        blank = _SKIP.match(self.text, self.at)
        self.at = blank.end() if blank else self.at
        return self.text[self.at : self.at + 1]

    def groups(self, ended: bool) -> Group:
        stack = [("", Group())]
        while match := _STATEMENT.match(self.text, self.at):
            name, equals, numbers = match.groups()
            keyword, self.at = name.upper(), match.end()
            if keyword == "END" and not equals:
                break
            if keyword in ("END_GROUP", "END_OBJECT"):
                closed = self.name() if equals else stack[-1][0]
                if len(stack) == 1 or closed.upper() != stack[-1][0].upper():
                    raise self.refusal(f"{keyword} = {closed} closes nothing that is open")
                stack.pop()
            elif not equals:
                raise self.refusal(f"expected = after {name[:40]}")
            elif keyword in _OPENERS:
                stack.append(self.open(stack[-1][1], _OPENERS[keyword]))
                if len(stack) > MAX_DEPTH:
                    raise self.refusal(f"groups nest deeper than the limit of {MAX_DEPTH}")
            else:
                stack[-1][1][name] = self.value(0) if numbers is None else self.numbers(numbers, match.start(3) - 1)
        else:
            if self.skip():
                raise self.refusal(f"expected a name, not {self.text[self.at : self.at + 20]!r}")
            if ended and len(stack) == 1 and stack[0][1]:
                raise self.refusal(f"the file stops before its END, after {next(reversed(stack[0][1]))}")
        if len(stack) > 1:
            raise self.refusal(f"the file ends inside the group {stack[-1][0]}")
        if not stack[0][1]:
            raise L8Error(self.source, "holds no ODL statement")
        return stack[0][1]

    def open(self, parent: Group, kind: str) -> tuple[str, Group]:
        name = key = self.name()
        repeats = 1
        while dict.__contains__(parent, key):
            repeats += 1
            key = f"{name}#{repeats}"
            if repeats > 1000:
                raise self.refusal(f"the group {name} repeats more often than the limit of 1000")
        parent[key] = group = Object() if kind == "OBJECT" else Group()
        return name, group

    def name(self) -> str:
        match = _SCALAR.match(self.text, self.at)
        if not match:
            raise self.refusal("expected the name of a group")
        self.at = match.end() + (self.text[match.end() : match.end() + 1] == ";")
        return match[match.lastindex or 0]

    def numbers(self, text: str, start: int) -> list[Any]:
        kind = float if "." in text or "e" in text or "E" in text else int
        if kind is float and len(text) > _LONG_LIST and len(self.text) > _LONG_FILE:
            from l8dask.base.decimals import floats_in

            if numbers := floats_in(text):
                return numbers
        try:
            return list(map(kind, text.split(",")))
        except ValueError:  # dates, or a mistake that the slow way can point to
            self.at = start
            return self.value(0)

    def value(self, depth: int) -> Any:
        opener = self.skip()
        value = self.array(")" if opener == "(" else "}", depth) if opener in ("(", "{") else self.scalar()
        units = _UNITS.match(self.text, self.at)
        self.at = units.end() if units else self.at
        return value

    def array(self, closer: str, depth: int) -> list[Any]:
        if depth >= MAX_DEPTH:
            raise self.refusal(f"arrays nest deeper than the limit of {MAX_DEPTH}")
        self.at += 1
        values = []
        while self.skip() != closer:
            values.append(self.value(depth + 1))
            if self.skip() not in (",", closer):
                raise self.refusal(f"expected a comma or {closer} in an array")
            self.at += self.skip() == ","
        self.at += 1
        return values

    def scalar(self) -> Any:
        match = _SCALAR.match(self.text, self.at)
        if not match:
            raise self.refusal("a quotation mark is not closed" if self.skip() in ('"', "'") else "expected a value")
        self.at, word = match.end(), match[3]
        if word is None:
            return _WRAPPED.sub(" ", match[match.lastindex or 0])
        number = _NUMBER.fullmatch(word)
        if number is None:
            return Bare(word)
        return float(word) if number.lastindex or len(word) > 100 else int(word)


def dumps(group: Mapping[str, Any]) -> str:
    return "".join(_lines(group, "")) + "END\n"


def _lines(group: Mapping[str, Any], indent: str) -> Iterator[str]:
    for key, value in group.items():
        name = key.partition("#")[0]
        if not _NAME.fullmatch(name):
            raise L8Error(repr(key), "cannot be a name in ODL")
        if isinstance(value, Mapping):
            kind = "OBJECT" if isinstance(value, Object) else "GROUP"
            yield f"{indent}{kind} = {name}\n"
            yield from _lines(value, indent + "  ")
            yield f"{indent}END_{kind} = {name}\n"
        else:
            yield f"{indent}{name} = {_text(value)}\n"


def _text(value: Any) -> str:
    if isinstance(value, Bare):
        return value
    if isinstance(value, str):
        # ODL has no escapes, so nothing that could end the text may stand in it.
        return '"{}"'.format("".join("'" if c == '"' else c if c.isprintable() else " " for c in value))
    value = value.tolist() if hasattr(value, "tolist") else value
    return f"({', '.join(map(_text, value))})" if isinstance(value, list | tuple) else str(value)
