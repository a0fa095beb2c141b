"""LP files, as CPLEX defines them and as Gurobi, SCIP, HiGHS, GLPK, PuLP and Pyomo write them."""

import math
import re
from typing import NoReturn

from .._text import File, quoted
from .draft import Draft

_COMMENT = re.compile(r"\\.*|/\*(?s:.*?)\*/")
_NAME_PART = r"[^\s+\-*^<>=:\[\];]"
_NAME_REST = rf"{_NAME_PART}++|\[[^\]\s]*\]"
_TOKEN = re.compile(
    r"(?<![^\s;])[^\s:<>=+;][^\s:<>=+]*+[ \t]*:"  # a label
    r"|[0-9]+\.?[0-9]*(?:[eE][-+]?[0-9]+)?|\.[0-9]+(?:[eE][-+]?[0-9]+)?"
    r"|(?i:semi-continuous)"
    # A semicolon ends a statement, except in a name such as x;1; that has one inside.
    rf"|(?![.,/]){_NAME_PART}(?:{_NAME_REST})*+(?:;{_NAME_PART}(?:{_NAME_REST}|;)*+)?"
    r"|[<>]=?|=[<>=]?|->|[^\s;]"
)
_SYMBOLS = frozenset("+-*^<>=:[]/.,0123456789")
_DIGITS = frozenset("0123456789")
_COMPARISONS = {"<": "<", "<=": "<", "=<": "<", ">": ">", ">=": ">", "=>": ">", "=": "=", "==": "="}
_FLIPPED = {"<": ">", ">": "<", "=": "="}
_KEYWORDS = {
    word: section
    for section, words in {
        "minimize": "minimize minimise minimum min",
        "maximize": "maximize maximise maximum max",
        "rows": "subject_to such_that st s.t. st. s.t lazy_constraints",
        "bounds": "bounds bound",
        "general": "general generals gen integer integers int",
        "binary": "binary binaries bin",
        "semi": "semi-continuous semi semis",
        "end": "end",
        "refused": "sos user_cuts general_constraints gencons pwlobj pwl",
    }.items()
    for word in (each.replace("_", " ") for each in words.split())
}
_FIRST_WORDS = frozenset(word.split()[0] for word in _KEYWORDS)
_END = "\n"  # the token after the last


def is_lp(text: str) -> bool:
    """Whether the first word is a sense."""
    return re.match(rf"(?:\s|{_COMMENT.pattern})*+m(?:ax|in)", text, re.IGNORECASE) is not None


def parse_lp(path: File, text: str) -> Draft:
    """Read an LP file."""
    return _Reader(path, text).draft


class _Reader:
    def __init__(self, path: File, text: str) -> None:
        self.draft, self._at = Draft(path), 0
        self._tokens: list[str] = []
        self._lines: list[int] = []
        for number, line in enumerate(
            _COMMENT.sub(lambda found: "\n" * found[0].count("\n"), text).split("\n"), 1
        ):
            self._tokens += (tokens := _TOKEN.findall(line))
            self._lines += [number] * len(tokens)
        self._tokens += [_END] * 3
        self._lines += [self._lines[-1]] * 3
        self._binary: list[int] = []
        self._read_objective()
        self._read_sections()

    def _fail(self, cause: str) -> NoReturn:
        self.draft.fail(self._lines[self._at], cause)

    def _expected(self, what: str) -> NoReturn:
        if (token := self._tokens[self._at]) == _END:
            self._fail("has no End line; is it cut short?")
        self._fail(f"expected {what}, not {quoted(token)}" + "; the decimal mark is a point" * (token == ","))

    def _take(self, *tokens: str) -> bool:
        """Move past the next token if it is one of these."""
        found = self._tokens[self._at].lower() in tokens
        self._at += found
        return found

    def _keyword(self) -> tuple[str, int]:
        """The section that starts here, if any, and its number of words."""
        tokens, lines, at = self._tokens, self._lines, self._at
        if (word := tokens[at].lower()) not in _FIRST_WORDS:
            return "", 0
        if (pair := f"{word} {tokens[at + 1].lower().rstrip(' :')}") in _KEYWORDS:
            return _KEYWORDS[pair], 2
        # A variable may be called "bin" or "end", and is then a keyword only on a line of its own.
        alone = lines[at - 1] < lines[at] and (lines[at] < lines[at + 1] or tokens[at + 1] == _END)
        return (_KEYWORDS.get(word, ""), 1) if alone or tokens[at] not in self.draft.variables else ("", 0)

    def _label(self) -> str:
        token = self._tokens[self._at]
        if len(token) < 2 or token[-1] != ":":
            return ""
        self._at += 1
        return token[:-1].rstrip()

    def _sign(self) -> float:
        """The product of the signs that stand here, or 0 if none does."""
        sign = 0.0
        while (token := self._tokens[self._at]) in ("+", "-"):
            sign = (sign or 1.0) * (1 if token == "+" else -1)
            self._at += 1
        return sign

    def _unsigned(self) -> float | None:
        token = self._tokens[self._at]
        if (token[0] in _DIGITS or (token[0] == "." and len(token) > 1)) and token[-1] != ":":
            self._at += 1
            return float(token)
        return None

    def _constant(self) -> float | None:
        """A number or an infinity with its signs; if none stands here, nothing is moved past."""
        start, sign = self._at, self._sign() or 1.0
        value = math.inf if self._take("inf", "infinity") else self._unsigned()
        if value is None:
            self._at = start
        return value and sign * value

    def _is_name(self) -> bool:
        token = self._tokens[self._at]
        return token[0] not in _SYMBOLS and token[-1] not in ":\n"

    def _variable(self) -> int:
        name, variables = self._tokens[self._at], self.draft.variables
        if not self._is_name() or name.lower() in ("nan", "inf", "infinity"):
            self._expected("a variable")
        self._at += 1
        return variables.setdefault(name, len(variables))

    def _comparison(self) -> str:
        comparison = _COMPARISONS.get(self._tokens[self._at], "")
        self._at += bool(comparison)
        return comparison

    def _expression(self, row: int) -> float:
        """Enter a sum's terms in a row, and return its constant."""
        (rows, columns, values), constant, start = self.draft.entries, 0.0, self._at
        while True:
            first, sign = self._at == start, self._sign()
            if not sign and (not first or self._keyword()[0] or self._tokens[self._at] in _COMPARISONS):
                return constant
            if self._tokens[self._at] == "[":
                self._products(row, sign or 1.0)
                continue
            size = self._unsigned()
            if size is not None and not self._take("*") and (not self._is_name() or self._ends_the_sum()):
                constant += (sign or 1.0) * size
                continue
            columns.append(self._variable())
            rows.append(row)
            values.append((sign or 1.0) * (1.0 if size is None else size))

    def _ends_the_sum(self) -> bool:
        """Whether the word after a number starts a section, and is not that number's variable."""
        section = self._keyword()[0]
        return section == "rows" or (bool(section) and self._lines[self._at - 1] < self._lines[self._at])

    def _products(self, row: int, sign: float) -> None:
        if row >= 0:
            self._fail("has a quadratic constraint, which is not supported")
        self._at += 1
        start = self._at
        while not self._take("]"):
            first, own = self._at == start, self._sign()
            if not (own or first):
                self._expected("+, - or ]")
            size = self._unsigned()
            self._take("*")
            one = other = self._variable()
            if self._take("*"):
                other = self._variable()
            elif not (self._take("^") and self._unsigned() == 2):
                self._expected("* and a variable, or ^ 2")
            self.draft.add_product(one, other, sign * (own or 1.0) * (1.0 if size is None else size) / 2)
        if not (self._take("/") and self._unsigned() == 2):
            self._expected("/ 2 after the quadratic terms")

    def _read_objective(self) -> None:
        sense = _KEYWORDS.get(self._tokens[0].lower().rstrip(" :"))
        if sense not in ("minimize", "maximize"):
            self._expected("Minimize or Maximize")
        self._at, self.draft.maximize = 1, sense == "maximize"
        self._label()
        self.draft.offset = self._expression(-1)

    def _read_sections(self) -> None:
        draft, section, used = self.draft, "", 0
        while section != "end":
            keyword, words = self._keyword()
            if keyword in ("minimize", "maximize"):
                self._fail("has a second objective")
            if keyword:
                section, title = keyword, " ".join(self._tokens[self._at : self._at + words])
                self._at += words
            elif section == "refused":
                self._fail(f"has a section {title}, which is not supported")
            elif section == "rows":
                self._read_row()
            elif section == "bounds":
                self._read_bound()
            elif section:
                column = self._variable()
                (draft.semicontinuous if section == "semi" else draft.integer).add(column)
                self._binary += [column] * (section == "binary")
            else:
                self._expected("+, - or Subject To")
            used = len(draft.variables) if section == "rows" or not used else used
        if self._tokens[self._at] != _END:
            self._expected("nothing after End")
        for column in self._binary:
            draft.lower[column] = max(draft.lower.get(column, 0.0), 0.0)
            draft.upper[column] = min(draft.upper.get(column, 1.0), 1.0)
        if unused := list(draft.variables)[used:]:
            shown = ", ".join(map(quoted, unused[:3])) + " and more" * (len(unused) > 3)
            draft.notices.append(f"neither the objective nor a row has {shown}; is a name misspelt?")

    def _leading_side(self) -> list[tuple[str, float]]:
        """``3 <=`` before an expression, as the side that it sets."""
        start = self._at
        if (value := self._constant()) is not None and (comparison := self._comparison()):
            return [(_FLIPPED[comparison], value)]
        self._at = start
        return []

    def _with_trailing_side(self, sides: list[tuple[str, float]]) -> list[tuple[str, float]]:
        if comparison := self._comparison():
            if (value := self._constant()) is None:
                self._expected("a number")
            if sides and {comparison, sides[0][0]} != {"<", ">"}:
                self._fail("has two comparisons that do not make a range")
            return [*sides, (comparison, value)]
        return sides or self._expected("+, -, <=, >= or =")

    def _read_row(self) -> None:
        draft, row = self.draft, len(self.draft.rows)
        if (name := self._label() or f"HiGHS_R{row}") in draft.rows:
            self._fail(f"a second row is called {quoted(name)}")
        draft.add_row(name)
        start, sides = self._at, self._leading_side()
        if sides and self._constant() is not None and self._ends_the_row():
            sides = []  # It is "0 >= 5", a row with no variables.
        self._at = start
        sides = sides and self._leading_side()
        constant = self._expression(row)
        for comparison, value in self._with_trailing_side(sides):
            if comparison != "<":
                draft.row_lower[row] = value - constant
            if comparison != ">":
                draft.row_upper[row] = value - constant
        if self._tokens[self._at] == "->":
            self._fail("has an indicator constraint, which is not supported")
        if not self._ends_the_row():
            self._expected("a new line after the right-hand side, which must be one number")

    def _ends_the_row(self) -> bool:
        at = self._at
        return (
            self._lines[at] > self._lines[at - 1] or self._tokens[at][-1] in ":\n" or bool(self._keyword()[0])
        )

    def _read_bound(self) -> None:
        sides, column = self._leading_side(), self._variable()
        free = [(">", -math.inf), ("<", math.inf)]
        for comparison, value in (
            free if not sides and self._take("free") else self._with_trailing_side(sides)
        ):
            if comparison != "<":
                self.draft.lower[column] = value
            if comparison != ">":
                self.draft.upper[column] = value
