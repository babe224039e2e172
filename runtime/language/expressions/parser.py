"""Parses an expression by precedence climbing. The operators bind as they do in Python."""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from fallgraph.recordings.units import UNIT_NAMES
from fallgraph.runtime.language.document import GraphError, Text, refuse

MAX_LENGTH, MAX_DEPTH = 2000, 40
COMPARISONS = ("<", "<=", ">", ">=")
KEYWORDS = ("and", "or", "not")
# How tightly each operator binds. A unary minus lies between a product and a power.
OR, AND, NOT, COMPARISON, SUM, PRODUCT, MINUS, POWER, ATOM = range(9)
BINDING = {"or": OR, "and": AND, "+": SUM, "-": SUM, "*": PRODUCT, "/": PRODUCT, "^": POWER}
BINDING |= dict.fromkeys(COMPARISONS, COMPARISON)

_WORD = re.compile(r"[^\W\d]\w*")
_NUMBER = re.compile(r"(?:[0-9]+(?:\.(?!\.)[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_FIRST_UNIT = re.compile(r"\s*([^\W\d]\w*|[%°])")
_NEXT_UNIT = re.compile(r"\^-?[0-9](?:\.[0-9]+)?|[*/·]([^\W\d]\w*+|°)(?![(.])")
_STRING = re.compile(r"""'[^']*'|"[^"]*\"""")
_SIGN = re.compile(r"\.\.|<=|>=|==|!=|\*\*|&&|\|\||[-+*/^<>()\[\],=.]")
_OTHER_SPELLINGS = {"−": "-", "–": "-", "×": "*", "≤": "<=", "≥": ">="}
_HINTS = {
    "**": "Write a power as x^2.",
    "==": "Compare numbers with <, <=, > or >=. Test a label as name.value.",
    "!=": "Compare with < or >. Test a label as not name.value.",
    "=": "Compare with <, <=, > or >=.",
    "..": "A window such as -1 s .. 0 s is an argument of a node, as in mean(x, -1 s .. 0 s).",
    **dict.fromkeys(("&", "&&", "AND"), "Write `and`."),
    **dict.fromkeys(("|", "||", "OR"), "Write `or`, or abs(x) for a size."),
    **dict.fromkeys(("!", "~"), "Write `not`."),
    ",": "Write numbers with a decimal point.",
    "²": "Write a power as x^2.",
    "if": "Write select(flag, a, b).",
}


@dataclass(frozen=True)
class Syntax:
    """One construct of an expression, which covers the characters from `start` to `end`.

    Its kind is "quantity", "string", "name", "parameter", "member", "call", "keyword", "window",
    "list", "unary" or "binary". `text` is its value, name or operator.
    """

    kind: str
    text: str
    args: tuple["Syntax", ...]
    start: int
    end: int
    depth: int = 0

    @property
    def binding(self) -> int:
        if self.kind == "unary":
            return NOT if self.text == "not" else MINUS
        return BINDING[self.text] if self.kind == "binary" else ATOM

    def __str__(self) -> str:
        """Return it in one spelling, whatever spaces and spare brackets were written."""

        def inner(arg: Syntax, least: int) -> str:
            return f"({arg})" if arg.binding < least else str(arg)

        args, own = self.args, self.binding
        if self.kind == "binary" and self.text == "^":
            is_plain = args[0].kind != "quantity" and args[0].binding == ATOM
            return f"{args[0] if is_plain else f'({args[0]})'}^{inner(args[1], MINUS)}"
        if self.kind == "binary":
            first = inner(args[0], own + (own < SUM))
            return f" {self.text} ".join([first, *(inner(arg, own + 1) for arg in args[1:])])
        if self.kind == "unary":
            return ("not " if self.text == "not" else self.text) + inner(args[0], own)
        if self.kind == "member":
            return f"{inner(args[0], ATOM)}.{self.text}"
        listed = (" .. " if self.kind == "window" else ", ").join(map(str, args))
        return {
            "call": f"{self.text}({listed})",
            "keyword": f"{self.text}={listed}",
            "list": f"[{listed}]",
            "window": listed,
            "parameter": f"${self.text}",
            "string": repr(self.text),
        }.get(self.kind, self.text)


class _Token(NamedTuple):
    kind: str  # "quantity", "string", "name", "parameter", "sign" or "end"
    text: str
    start: int
    end: int


def parse(text: Text, signals: Collection[str] = (), params: Collection[str] = ()) -> Syntax:
    """Return an expression's syntax tree. A known name is that name, even with a `-` in it."""
    if len(text) > MAX_LENGTH:
        raise refuse(
            text.where_at(MAX_LENGTH),
            f"The expression passes the limit of {MAX_LENGTH} characters. Name a part of it.",
        )
    try:
        parser = _Parser(text, list(_tokens(text, signals, params)))
        found = parser.expression(OR)
        parser.expect("")
    except GraphError as error:
        raise text.split_error() or error from None
    return found


def _name_at(text: str, at: int, known: Collection[str]) -> str | None:
    """Return the longest name that starts here: a known one, or else a word."""
    odd = (name for name in known if text.startswith(name, at) and not _WORD.fullmatch(name))
    found = [name for name in odd if not re.match(r"\w", text[at + len(name) :][:1])]
    found = [name for name in found if re.search(r"[^\W\d]", name)]  # a number stays a number
    word = _WORD.match(text, at)
    return max([*found, *([word[0]] if word else [])], key=len, default=None)


def _tokens(text: Text, signals: Collection[str], params: Collection[str]) -> Iterator[_Token]:
    at = 0
    while at < len(text):
        if text[at].isspace():
            at += 1
            continue
        if text[at] == "$" and (name := _name_at(text, at + 1, params)):
            token = _Token("parameter", name, at, at + 1 + len(name))
        elif name := _name_at(text, at, signals):
            token = _Token("sign" if name in KEYWORDS else "name", name, at, at + len(name))
        elif number := _NUMBER.match(text, at):
            unit, end = _unit_after(text, number.end(), signals)
            token = _Token("quantity", f"{number[0]} {unit}".strip(), at, end)
        elif string := _STRING.match(text, at):
            token = _Token("string", string[0][1:-1], at, string.end())
        else:
            sign = found[0] if (found := _SIGN.match(text, at)) else text[at]
            token = _Token("sign", _OTHER_SPELLINGS.get(sign, sign), at, at + len(sign))
        yield token
        at = token.end
    yield _Token("end", "", at, at)


def _unit_after(text: Text, at: int, signals: Collection[str]) -> tuple[str, int]:
    """Return the unit that follows a number, and its end. A unit has no spaces, as in m/s^2."""
    first = _FIRST_UNIT.match(text, at)
    if not first or first[1] in KEYWORDS:
        return "", at
    start, end = first.span(1)
    if first[1] not in UNIT_NAMES and (first[1] in signals or text[end : end + 1] == "("):
        raise refuse(
            text.where_at(start), f"'{first[1]}' is no unit. To multiply, put * before it."
        )
    while (more := _NEXT_UNIT.match(text, end)) and (not more[1] or more[1] in UNIT_NAMES):
        if more[1] in signals:
            raise refuse(
                text.where_at(more.start(1)),
                f"'{more[1]}' is both a unit and a signal here. Rename the signal.",
            )
        end = more.end()
    return text[start:end], end


class _Parser:
    def __init__(self, text: Text, tokens: list[_Token]) -> None:
        self.text, self.tokens, self.at, self.depth = text, tokens, 0, 0

    @property
    def next(self) -> _Token:
        return self.tokens[self.at]

    def accept(self, *signs: str) -> _Token | None:
        if self.next.kind in ("sign", "end") and self.next.text in signs:
            self.at += 1
            return self.tokens[self.at - 1]
        return None

    def expect(self, sign: str) -> None:
        if not self.accept(sign):
            raise self.unexpected(f"'{sign}'" if sign else "an operator")

    def unexpected(self, wanted: str) -> GraphError:
        token = self.next
        found = f"'{token.text}' stands" if token.text else "The expression ends"
        hint = _HINTS.get(token.text, "Check the brackets and the operators.")
        return refuse(self.text.where_at(token.start), f"{found} where {wanted} belongs. {hint}")

    def check_depth(self, depth: int) -> int:
        if depth > MAX_DEPTH:
            raise refuse(
                self.text.where_at(self.next.start),
                f"The expression nests deeper than the limit of {MAX_DEPTH}. Name a part of it.",
            )
        return depth

    def build(self, kind: str, text: str, args: list[Syntax], start: int) -> Syntax:
        """Return a construct that ends with the token last taken."""
        depth = self.check_depth(1 + max((arg.depth for arg in args), default=0))
        return Syntax(kind, text, tuple(args), start, self.tokens[self.at - 1].end, depth)

    def expression(self, least: int) -> Syntax:
        """Parse operands for as long as their operators bind at least so tightly."""
        self.depth, start = self.check_depth(self.depth + 1), self.next.start
        left = self.operand(least)
        while self.next.kind == "sign" and (binding := BINDING.get(self.next.text, -1)) >= least:
            if binding == COMPARISON:
                left = self.comparisons(left, start)
                continue
            sign, args = self.next.text, [left]
            while self.accept(sign):
                args.append(self.expression(MINUS if sign == "^" else binding + 1))
                if sign not in KEYWORDS:
                    break
            left = self.build("binary", sign, args, start)
        self.depth -= 1
        return left

    def comparisons(self, left: Syntax, start: int) -> Syntax:
        """Parse `a < x < b` as `a < x and x < b`."""
        pairs: list[Syntax] = []
        begins = start
        while sign := self.accept(*COMPARISONS):
            right_begins, right = self.next.start, self.expression(SUM)
            pairs.append(self.build("binary", sign.text, [left, right], begins))
            left, begins = right, right_begins
        return self.build("binary", "and", pairs, start) if pairs[1:] else pairs[0]

    def operand(self, least: int) -> Syntax:
        token = self.next
        if self.accept("-", "+") or (least <= NOT and self.accept("not")):
            inner = self.expression(NOT if token.text == "not" else MINUS)
            if token.text == "+":
                return inner
            return self.build("unary", token.text, [inner], token.start)
        found = self.atom()
        while self.accept("."):
            if self.next.kind != "name":
                raise self.unexpected("the name of an output or an axis")
            self.at += 1
            found = self.build("member", self.tokens[self.at - 1].text, [found], token.start)
        return found

    def atom(self) -> Syntax:
        token = self.next
        if self.accept("("):
            inner = self.expression(OR)
            self.expect(")")
            return inner
        if self.accept("["):
            return self.build("list", "", self.arguments("]"), token.start)
        if token.kind in ("sign", "end"):
            raise self.unexpected("a signal or a number")
        self.at += 1
        if token.kind == "name" and self.accept("("):
            return self.build("call", token.text, self.arguments(")"), token.start)
        return self.build(token.kind, token.text, [], token.start)

    def arguments(self, closing: str) -> list[Syntax]:
        args: list[Syntax] = []
        while not self.accept(closing):
            token = self.next
            if token.kind == "name" and self.tokens[self.at + 1][:2] == ("sign", "="):
                self.at += 2
                args.append(self.build("keyword", token.text, [self.expression(OR)], token.start))
            else:
                args.append(self.expression(OR))
                if self.accept(".."):
                    args[-1] = self.build(
                        "window", "", [args[-1], self.expression(OR)], token.start
                    )
            if not self.accept(",") and self.next[:2] != ("sign", closing):
                raise self.unexpected(f"',' or '{closing}'")
        return args
