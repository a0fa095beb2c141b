"""The stoch file: discrete distributions in INDEP, BLOCKS and SCENARIOS sections."""

import math
import operator
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from decimal import Decimal

import numpy as np

from .._model import Model
from .._text import InputError, PathLike, notice, quoted
from .records import Record, Section, read_sections
from .scenarios import Distribution, Entry, Factor
from .time import Stages, positions_of

_UNSUPPORTED = ("SIMPLE", "ROBUST", "PLINQUAD", "CHANCE", "ICC", "NODES", "DISTRIB")
_COMBINE: dict[str, Callable[[float, float], float]] = {
    "REPLACE": lambda core, given: given,
    "ADD": operator.add,
    "MULTIPLY": operator.mul,
}
_BOUNDS = {"LO": ("lower",), "UP": ("upper",), "FX": ("lower", "upper")}
# Three times 0.333 is still meant as one. No more than this is put down to rounding.
_MOST_ROUNDING = Decimal("0.001")
# Probabilities that were computed in single precision miss one by this much, however many digits they show.
_COMPUTED = Decimal("1e-6")
# Outcomes × entries of one block, which are held as a dense table.
MOST_VALUES = 100_000_000


@dataclass
class _Outcome:
    name: str
    probability: Decimal
    parent: int | None  # the earlier outcome whose values it keeps, unless it states its own
    values: dict[Entry, float] = field(default_factory=dict)


@dataclass
class _Block:
    """A factor as it is being read."""

    title: str
    start: Record
    outcomes: list[_Outcome] = field(default_factory=list)


def read_stoch(path: PathLike, model: Model, stages: Stages, encoding: str | None) -> Distribution:
    """The independent factors of a stoch file."""
    reader = _Reader(model)
    readers = {"INDEP": reader.independent, "BLOCKS": reader.block, "SCENARIOS": reader.scenario}
    sections = read_sections(path, "STOCH", [*readers, *_UNSUPPORTED], encoding)
    for section in sections:
        reader.start(section)
        for record in section.records:
            readers[section.keyword](record)
    if "SCENARIOS" in reader.blocks and len(reader.blocks) > 1:
        raise InputError(path, "has SCENARIOS beside INDEP or BLOCKS, which the format does not allow")
    if not reader.blocks:
        notice(path, "has no random numbers, so the core is the only scenario")
    distribution = Distribution([], [])
    for block in reader.blocks.values():
        entries, factor = _factor(block, model)
        _check_stage(block, entries, factor, model, stages)
        distribution.entries.extend(entries)
        distribution.factors.append(factor)
    return distribution


def entry_name(entry: Entry, model: Model) -> str:
    """An entry in the core's own names."""
    row = model.rows[entry.row] if entry.row >= 0 else ""
    column = model.variables[entry.column] if entry.column >= 0 else ""
    return {
        "matrix": f"{column} in {row}",
        "rhs": f"right-hand side of {row}",
        "cost": f"cost of {column}",
        "offset": "constant of the objective",
    }.get(entry.kind, f"{entry.kind} bound of {column}")


class _Reader:
    def __init__(self, model: Model) -> None:
        self._model, self._rows, self._columns = (
            model,
            positions_of(model.rows),
            positions_of(model.variables),
        )
        self.blocks: dict[Hashable, _Block] = {}
        self._owners: dict[Entry, _Block] = {}
        self._scenarios: dict[str, int] = {}
        self._open: _Block | None = None
        self._combine = _COMBINE["REPLACE"]

    def start(self, section: Section) -> None:
        if section.keyword in _UNSUPPORTED:
            section.header.refuse(f"{section.keyword} sections are not supported")
        self._combine, self._open = _COMBINE["REPLACE"], None
        for word in section.header.fields[1:]:
            if word in _COMBINE:
                self._combine = _COMBINE[word]
            elif word != "DISCRETE":
                cause = f"{section.keyword} {word} is not supported: distributions must be DISCRETE"
                section.header.refuse(f"{cause}, not continuous or computed")

    def independent(self, record: Record) -> None:
        """An entry, its value, perhaps its stage, and a probability."""
        size = 4 if self._is_bound(record.fields) else 3
        if len(record.fields) not in (size + 1, size + 2):
            record.refuse("expected a variable or RHS, a row, a value, perhaps a stage, and a probability")
        values = self._values(record._replace(fields=record.fields[:size]))
        if not values:
            return
        key = tuple(entry for entry, _ in values)
        title = quoted(entry_name(key[0], self._model))
        self._begin(key, title, record, _Outcome("", _probability(record, record.fields[-1]), None))
        self._state(record, values)

    def block(self, record: Record) -> None:
        """BL, the block, perhaps its stage, and a probability; or else values that differ from its first."""
        if not self._opens(record, "BL"):
            return self._state(record, self._values(record))
        if len(record.fields) not in (3, 4):
            record.refuse("expected BL, the block's name, its stage and a probability")
        key = "BL", record.fields[1]
        outcome = _Outcome("", _probability(record, record.fields[-1]), 0 if key in self.blocks else None)
        self._begin(key, f"block {quoted(key[1])}", record, outcome)

    def scenario(self, record: Record) -> None:
        """SC, the scenario, its parent, a probability and a stage; or else values unlike its parent's."""
        if not self._opens(record, "SC"):
            return self._state(record, self._values(record))
        if len(record.fields) not in (4, 5):
            record.refuse("expected SC, the scenario's name, its parent, a probability and a stage")
        name, parent, probability = record.fields[1:4]
        if name in self._scenarios:
            record.refuse(f"scenario {quoted(name)} is there twice")
        from_core = parent.strip("'\"").upper() == "ROOT" and parent not in self._scenarios
        earlier = None if from_core else record.find(parent, self._scenarios, "earlier scenario", "the file")
        self._scenarios[name] = len(self._scenarios)
        self._begin(
            "SCENARIOS", "the scenarios", record, _Outcome(name, _probability(record, probability), earlier)
        )

    def _opens(self, record: Record, code: str) -> bool:
        first, *rest = record.fields
        is_value = first in self._columns and rest[:1] != [] and rest[0] in self._model.declared_rows
        return first.upper() == code and not is_value

    def _begin(self, key: Hashable, title: str, record: Record, outcome: _Outcome) -> None:
        self._open = self.blocks.setdefault(key, _Block(title, record))
        self._open.outcomes.append(outcome)

    def _state(self, record: Record, values: list[tuple[Entry, float]]) -> None:
        if self._open is None:
            record.refuse("a value comes before the first BL or SC line of its section")
        outcome = self._open.outcomes[-1]
        for entry, value in values:
            owner = self._owners.setdefault(entry, self._open)
            if owner is not self._open or entry in outcome.values:
                where = (
                    "this outcome" if owner is self._open else f"the distribution of line {owner.start.line}"
                )
                record.refuse(f"{quoted(entry_name(entry, self._model))} has a value in {where} already")
            if self._combine is not _COMBINE["REPLACE"]:
                value = self._combine(_core_value(entry, self._model), value)
            if math.isnan(value):
                record.refuse("an infinite bound is multiplied by zero")
            outcome.values[entry] = value

    def _is_bound(self, fields: list[str]) -> bool:
        return len(fields) > 3 and fields[0].upper() in _BOUNDS and fields[2] in self._columns

    def _values(self, record: Record) -> list[tuple[Entry, float]]:
        """A variable or RHS with one or two rows and their values, or else a bound."""
        fields = record.fields
        if len(fields) == 4 and self._is_bound(fields):
            column, value = self._columns[fields[2]], record.number(fields[3])
            return [(Entry(kind, -1, column), value) for kind in _BOUNDS[fields[0].upper()]]
        if len(fields) not in (3, 5):
            record.refuse("expected a variable or RHS, then one or two rows, each with a value")
        column = self._column(record, fields[0])
        pairs = zip(fields[1::2], fields[2::2], strict=True)
        found = [(self._entry(record, row, column), record.number(text)) for row, text in pairs]
        return [(entry, value) for entry, value in found if entry is not None]

    def _column(self, record: Record, name: str) -> int:
        """A variable's position, or -1 for the right-hand side."""
        sets = self._model.set_names
        if name in self._columns and name == sets["RHS"]:
            record.refuse(f"{quoted(name)} names both a variable and the right-hand side")
        if name not in self._columns:
            if name == sets["RHS"] or name.upper() == "RHS":
                return -1
            if name == sets["RANGES"]:
                record.refuse("random RANGES are not supported")
        return record.find(name, self._columns, "variable or right-hand side")

    def _entry(self, record: Record, name: str, column: int) -> Entry | None:
        """None for a free row, which bears on nothing."""
        model = self._model
        if name == model.objective:
            return Entry("offset" if column < 0 else "cost", -1, column)
        if name not in self._rows and name in model.declared_rows:
            return None
        row = record.find(name, self._rows, "row")
        if column < 0 and model.row_lower[row] == -math.inf and model.row_upper[row] == math.inf:
            record.refuse(f"row {quoted(name)} has no finite right-hand side in the core to replace")
        return Entry("rhs" if column < 0 else "matrix", row, column)


def _core_value(entry: Entry, model: Model) -> float:
    if entry.kind == "matrix":
        return float(model.matrix[entry.row, entry.column])
    if entry.kind == "offset":
        return -model.offset  # MPS states it as the objective's right-hand side
    return float(getattr(model, entry.kind)[max(entry.row, entry.column)])


def _probability(record: Record, text: str) -> Decimal:
    if not 0 <= record.number(text) <= 1:
        record.refuse(f"a probability must be from 0 to 1, not {text}")
    return Decimal(text.lower().replace("d", "e"))


def _probabilities(block: _Block) -> list[float]:
    """Scaled to sum to one, if only their rounding kept them from it."""
    stated = [outcome.probability for outcome in block.outcomes]
    total = sum(stated, Decimal(0))
    last_place = Decimal(1).scaleb(min(int(p.as_tuple().exponent) for p in stated))
    if abs(total - 1) > _COMPUTED:
        cause = f"the probabilities of {block.title} sum to {float(total):.9g}"
        if abs(total - 1) > min(len(stated) * last_place / 2, _MOST_ROUNDING):
            block.start.refuse(f"{cause}, not to one")
        notice(block.start.path, f"{cause}; that is taken as rounding, and they are scaled to one")
    return [float(p / total) for p in stated]


def _factor(block: _Block, model: Model) -> tuple[list[Entry], Factor]:
    """Each outcome's values in full. One of no probability is no scenario, but may be another's parent."""
    entries = dict.fromkeys(entry for outcome in block.outcomes for entry in outcome.values)
    place = {entry: k for k, entry in enumerate(entries)}
    if len(block.outcomes) * len(place) > MOST_VALUES:
        block.start.refuse(f"the outcomes of {block.title} pass the limit of {MOST_VALUES:,} values")
    core = np.array([_core_value(entry, model) for entry in entries])
    values = np.empty((len(block.outcomes), len(place)))
    for row, outcome in zip(values, block.outcomes, strict=True):
        row[:] = core if outcome.parent is None else values[outcome.parent]
        row[[place[entry] for entry in outcome.values]] = list(outcome.values.values())
    probabilities = np.array(_probabilities(block))
    possible = probabilities > 0
    names = [o.name for o, kept in zip(block.outcomes, possible, strict=True) if kept and o.name]
    return list(entries), Factor(names, probabilities[possible], values[possible])


def _check_stage(block: _Block, entries: list[Entry], factor: Factor, model: Model, stages: Stages) -> None:
    """The first stage's rows and bounds are known when it is decided. A scenario may only restate them."""
    for entry, values in zip(entries, factor.values.T, strict=True):
        early_row = entry.row >= 0 and not stages.late_rows[entry.row]
        early_bound = entry.kind in ("lower", "upper") and not stages.late_columns[entry.column]
        name = quoted(entry_name(entry, model))
        if (early_row or early_bound) and (values != values[0]).any():
            block.start.refuse(f"{name} is random, but belongs to the first stage")
        if early_row and entry.kind == "matrix" and stages.late_columns[entry.column]:
            block.start.refuse(f"{name} puts a variable of the second stage in a row of the first")
