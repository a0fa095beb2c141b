"""Two-stage stochastic programs in SMPS files (Birge, Dempster, Gassmann, Gunn, King and Wallace, 1987)."""

import os
from pathlib import Path

from ..._core.checks import whole_number
from .._model import read_model
from .._text import InputError, PathLike
from .scenarios import Scenarios, count_scenarios, enumerated, sampled
from .stoch import read_stoch
from .time import read_time
from .two_stage import TwoStageModel

# Past this many scenarios a sample is usually as good an answer, and far quicker.
MOST_ENUMERATED = 20_000
# The matrix entries, rows and variables of all scenarios together. Each takes about 100 bytes in a solve.
MOST_ENTRIES = 100_000_000
MOST_SAMPLED = 1_000_000

_ENDINGS = {"time": (".tim", ".time"), "stoch": (".sto", ".stoch", ".stoc")}


def read_smps(
    core: PathLike, *, sample: int | None = None, seed: int = 0, encoding: str | None = None
) -> TwoStageModel:
    """Read a two-stage stochastic program with discrete distributions.

    Integrality is relaxed, with an `InputWarning`.

    Parameters
    ----------
    core : path
        The core file, in MPS form. The time and stoch files lie beside it, ending in .tim and .sto.
    sample : int, optional
        Draw so many scenarios, independently, in place of taking them all. It is needed beyond 20,000.
    seed : int
        For the sample.
    encoding : str, optional
        As for `read_network`.

    Returns
    -------
    TwoStageModel

    Raises
    ------
    InputError
    """
    if sample is not None and whole_number("sample", sample, least=1) > MOST_SAMPLED:
        raise ValueError(f"sample must be at most {MOST_SAMPLED:,}, not {sample:,}")
    seed = whole_number("seed", seed, least=0)
    time, stoch = companions(core)
    model = read_model(core, encoding)
    if not model.declared_rows:
        raise InputError(core, "is an LP file, but the core of an SMPS model is in MPS form")
    stages = read_time(time, model, encoding)
    distribution = read_stoch(stoch, model, stages, encoding)

    total = count_scenarios(distribution)
    if sample is None and total > MOST_ENUMERATED:
        size = f"{total:,}" if total < 10**12 else f"about 1e{int(total.bit_length() * 0.30103)}"
        cause = f"has {size} scenarios, and at most {MOST_ENUMERATED:,} are enumerated"
        raise InputError(stoch, f"{cause}; draw some with --sample N (in Python, sample=N)")
    each = model.matrix[stages.late_rows].nnz + sum(model.matrix.shape) + len(distribution.entries)
    if (sample or total) * each > MOST_ENTRIES:
        cause = f"{sample or total:,} scenarios would pass the limit of {MOST_ENTRIES:,} entries"
        raise InputError(stoch, f"{cause}; draw at most {MOST_ENTRIES // each:,} with --sample")
    scenarios: Scenarios = enumerated(distribution) if sample is None else sampled(distribution, sample, seed)
    try:
        return TwoStageModel(model, stages, scenarios)
    except ValueError as error:
        raise InputError(core, str(error)) from None


def companions(core: PathLike) -> tuple[Path, Path]:
    """The time and stoch files beside a core file."""
    path = Path(core)
    if not path.is_file():
        raise InputError(core, "is a folder, not a file" if path.is_dir() else "no such file or directory")
    stem, ending = _split(path.name)
    if any(ending in endings for endings in _ENDINGS.values()):
        raise InputError(core, f"is not the core file, which usually ends in .cor: try {stem}.cor")
    beside = [(name, *_split(name)) for name in sorted(os.listdir(path.parent))]
    found = []
    for kind, endings in _ENDINGS.items():
        names = [name for name, own_stem, own_ending in beside if own_stem == stem and own_ending in endings]
        if not names:
            raise InputError(core, f"needs its {kind} file beside it, as {stem}{endings[0]}")
        if len(names) > 1:
            raise InputError(core, f"has more than one {kind} file beside it: {', '.join(names)}")
        found.append(path.with_name(names[0]))
    return found[0], found[1]


def _split(name: str) -> tuple[str, str]:
    stem, ending = os.path.splitext(name[:-3] if name.lower().endswith(".gz") else name)
    return stem, ending.lower()
