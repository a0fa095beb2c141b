"""The LP and MPS readers: against HiGHS's on what it writes, and against the formats on the rest."""

import io

import highspy
import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from pricewise.io import InputError, InputWarning
from pricewise.io._model import read_model

LP = "Maximize\n gain: 3 x + 2 y + 7\nSubject To\n a: x + y <= 4\n b: x - 2.5 y >= -1\nBounds\n x <= 3\nEnd\n"
MPS = """NAME m
OBJSENSE
 MAX
ROWS
 N gain
 L a
 G b
COLUMNS
 x gain 3 a 1
 x b 1
 y gain 2 a 1
 y b -2.5
RHS
 rhs gain -7 a 4
 rhs b -1
BOUNDS
 UP bnd x 3
ENDATA
"""
FIXED = """NAME          M
OBJSENSE
    MAX
ROWS
 N  gain
 L  row a
 G  row b
COLUMNS
    x 1       gain               3.0   row a              1.0
    x 1       row b              1.0
    y         gain               2.0   row a              1.0
    y         row b             -2.5
RHS
              gain              -7.0   row a              4.0
              row b             -1.0
BOUNDS
 UP           x 1                3.0
ENDATA
"""
NO_SENSE = MPS.replace("OBJSENSE\n MAX\n", "")


def read(text):
    return read_model(io.StringIO(text), None)


def numbers(model):
    hessian = np.zeros((len(model.cost),) * 2) if model.hessian is None else model.hessian.toarray()
    arrays = (
        model.cost,
        hessian,
        model.matrix.toarray(),
        model.row_lower,
        model.row_upper,
        model.lower,
        model.upper,
    )
    return [model.maximize, model.offset, *(array.tolist() for array in arrays)]


def by_highs(path):
    peer = highspy.Highs()
    peer.silent()
    peer.readModel(str(path))
    lp, stored = peer.getLp(), peer.getModel().hessian_
    count = lp.num_col_

    def dense(part, height):
        return sp.csc_array((part.value_, part.index_, part.start_), shape=(height, count)).toarray()

    lower = np.tril(dense(stored, count)) if stored.dim_ else np.zeros((count, count))
    arrays = lp.col_cost_, lower + np.tril(lower, -1).T, dense(lp.a_matrix_, lp.num_row_)
    arrays += lp.row_lower_, lp.row_upper_, lp.col_lower_, lp.col_upper_
    return [
        lp.sense_ == highspy.ObjSense.kMaximize,
        lp.offset_,
        *(np.array(each).tolist() for each in arrays),
    ]


@pytest.mark.filterwarnings("ignore::pricewise.io.InputWarning")
@settings(max_examples=30, deadline=None)
@given(st.integers(0, 10**6), st.sampled_from(["lp", "mps"]))
def test_what_highs_writes_is_read_as_highs_reads_it(tmp_path_factory, seed, ending):
    rng, peer = np.random.default_rng(seed), highspy.Highs()
    peer.silent()
    ranges = [(0, np.inf), (-np.inf, np.inf), (-np.inf, -2), (-1.5, 3), (2, 2), (1, np.inf), (0, 1)]
    for k in range(4):
        peer.addCol(rng.integers(1, 4) * rng.choice([-1, 1e-5]), *ranges[rng.integers(7)], 0, [], [])
        if rng.random() < 0.3:
            peer.changeColIntegrality(k, highspy.HighsVarType.kInteger)
    for _ in range(3):
        used = np.flatnonzero(rng.random(4) < 0.6)
        peer.addRow(*ranges[rng.choice([0, 2, 3, 4, 5])], len(used), used, rng.normal(size=len(used)))
    peer.changeObjectiveOffset(float(rng.integers(-1, 2)))
    peer.changeObjectiveSense([highspy.ObjSense.kMinimize, highspy.ObjSense.kMaximize][seed % 2])
    if seed % 3 == 0:
        half = sp.csc_array(np.tril(rng.integers(-1, 2, (4, 4)), -1) + 4.0 * np.eye(4))
        peer.passHessian(4, half.nnz, 1, half.indptr, half.indices, half.data)
    peer.writeModel(str(path := tmp_path_factory.mktemp("model") / f"m.{ending}"))
    assert numbers(read_model(path, None)) == by_highs(path)


@pytest.mark.filterwarnings("ignore::pricewise.io.InputWarning")
@pytest.mark.parametrize("name", ["gap8_4.txt.lp", "TEST0055.lp", "noswot.mps"])
def test_public_models_are_read_as_highs_reads_them(public_data, name):
    assert numbers(read_model(public_data / "blocks" / name, None)) == by_highs(public_data / "blocks" / name)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "text",
    [
        LP,
        LP.replace(" ", "\xa0").replace("-", "\u2212").replace("<=", "≤").replace("y", "y\u200b"),
        LP.replace("\n", " "),
        LP.replace("Maximize", "\\* made by PuLP *\\\nMAXIMISE").replace("Subject To", "s.t."),
        LP.replace("3 x + 2 y + 7", "7+x+2*x\n- -.2e1y").replace("x + y <= 4", "x + y + 1 =< 5;"),
        LP.replace("x + y <= 4", "-inf <= x + y <= 4").replace("x <= 3", "3 >= x\n y <= 1e30"),
        LP.replace("x + y <= 4", "4 >= x + y").replace(" b:", "Lazy Constraints\n 2-b :"),
        LP.replace(" x", " x[1,2]").replace(" y", " end"),
        LP.replace(" x", " bin").replace("End", "Generals\nSOS\nEnd"),
        LP.replace(" x", " x;1;").replace(" a:", " a;1;:"),
        MPS,
        FIXED,
        MPS.replace("OBJSENSE\n MAX", "OBJSENSE MAXIMIZE").replace(" ", "\u2003"),
        MPS.replace("\n ", "\n").replace(" ", "\t").replace("rhs", "RHS"),
        MPS.replace("\n", "\n  ").lower(),
        "*SENSE:Maximize\n" + NO_SENSE,
        NO_SENSE.replace("ENDATA", "OBJSENSE\n MAX\nENDATA"),
        MPS.replace("ROWS", "OBJNAME gain\nROWS\n N waste").replace("x b 1", "x b 1 waste 9"),
        MPS.replace(" rhs ", " ").replace(" bnd ", " ").replace("-2.5", "-25D-1 $ a remark"),
        MPS.replace(" G b", "LAZYCONS\n G b").replace(" x", " NAME").replace(" y", " max"),
    ],
    ids=lambda _: "",
)
def test_one_model_however_it_is_written(text):
    matrix, sides = [[1, 1], [1, -2.5]], [[-np.inf, -1], [4, np.inf], [0, 0], [3, np.inf]]
    assert numbers(read(text)) == [True, 7, [3, 2], [[0, 0], [0, 0]], matrix, *sides]


@pytest.mark.parametrize(
    "text",
    [
        LP.replace("+ 7", "- [ 4 x ^ 2 - 2 x * y ] / 2"),
        *(
            MPS.replace("ENDATA", f"{section}\n x x -4\n x y 1\n{mirror}ENDATA")
            for section, mirror in [("QUADOBJ", ""), ("QMATRIX", " y x 1\n"), ("QSECTION gain", "")]
        ),
    ],
    ids=lambda _: "",
)
def test_quadratic_terms(text):
    assert read(text).hessian.toarray().tolist() == [[-4, 1], [1, 0]]


@pytest.mark.parametrize(
    ("kind", "width", "sides"), [("L", -3, (1, 4)), ("G", -3, (4, 7)), ("E", 3, (4, 7)), ("E", -3, (1, 4))]
)
def test_ranges(kind, width, sides):
    model = read(MPS.replace("L a", f"{kind} a").replace("BOUNDS", f"RANGES\n r a {width}\nBOUNDS"))
    assert (model.row_lower[0], model.row_upper[0]) == sides


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (LP.replace("x <= 3", "xx <= 3"), "neither the objective nor a row has 'xx'"),
        (MPS.replace(" L a", " N waste\n L a"), "the first of 2 N rows"),
        ("* Maximize the gain\n" + NO_SENSE, "it is minimised"),
    ],
    ids=lambda item: "" if "\n" in item else item,
)
def test_doubts_are_told(text, cause):
    with pytest.warns(InputWarning, match=cause):
        read(text)


@pytest.mark.parametrize(
    ("text", "old", "new", "cause"),
    [
        (LP, "2.5 y", "2,5 y", "line 5: .*decimal mark"),
        (LP, "<= 4", "<= 4,5", "line 4: .*decimal mark"),
        (LP, "<= 4", "<= 4 y", "line 4: .*must be one number"),
        (LP, "3 x + 2 y", "3 x 2 y", "line 2: expected \\+, -"),
        (LP, "3 x", "nan x", "line 2: expected a variable"),
        (LP, "3 x", "1e999 x", "infinite coefficient"),
        (LP, "Subject To", "Subject too", "line 3"),
        (LP, "Bounds", "Bonds", "line 7"),
        (LP, " b:", " a:", "line 5: a second row"),
        (LP, "x + y <= 4", "x = 1 -> y <= 4", "indicator"),
        (LP, "x + y <=", "[ x ^ 2 ] <=", "quadratic constraint"),
        (LP, "+ 7", "+ [ x ^ 2 ]", "/ 2"),
        (LP, "End", "SOS\n s: S1:: x:1 y:2\nEnd", "line 9: has a section SOS"),
        (LP, "End", "Minimize\n x\nEnd", "second objective"),
        (LP, "End", "End\n c: x <= 1", "nothing after End"),
        (LP, "x <= 3", "x <= -3", "unless stated, it is 0"),
        (LP, "x + y <= 4", "1e20 x + 1e20 y <= 4e20", "huge coefficients"),
        (MPS, " MAX", " MOST", "line 3: OBJSENSE must be"),
        (MPS, "ROWS", "OBJNAME a\nROWS", "no N row"),
        (MPS, "ROWS", "OBJSENCE MAX\nROWS", "line 4: .*OBJSENCE"),
        (MPS, "BOUNDS", "BOUND", "did you mean 'BOUNDS'"),
        (MPS, "-2.5", "-2,5", "line 12: '-2,5' is not a number"),
        (MPS, "x b 1", "x b 1 a 2", "line 10: variable 'x' has a second entry"),
        (MPS, "x b 1", "x b", "line 10: row 'b' has no value"),
        (MPS, "rhs b", "other b", "line 15: RHS has a second set"),
        (MPS, "bnd x", "bnd xx", "line 17: variable 'xx' is not in COLUMNS"),
        (MPS, "ENDATA", " UP bnd x 2\nENDATA", "second bound"),
        (MPS, "ENDATA", "QMATRIX\n x y 1\nENDATA", "both triangles"),
        (MPS, "ENDATA", "QCMATRIX a\n x x 1\nENDATA", "QCMATRIX, which is not supported"),
        (MPS, "ENDATA", "INDICATORS\n IF a x 1\nENDATA", "INDICATORS"),
        (MPS, "ENDATA", "ENDATA\nNAME m\nQUADOBJ\n x x 1\nENDATA", "after ENDATA"),
        (MPS, "ENDATA\n", "", "cut short"),
    ],
    ids=lambda item: "" if "\n" in item else item,
)
def test_what_would_change_the_meaning_is_refused(text, old, new, cause):
    with pytest.raises(InputError, match=cause):
        read(text.replace(old, new))


@pytest.mark.filterwarnings("ignore::pricewise.io.InputWarning")
@settings(max_examples=300, deadline=None)
@given(
    st.sampled_from([LP, MPS, FIXED]),
    st.integers(0, 400),
    st.integers(0, 9),
    st.text(" \n:[]*.1e<-$x", max_size=3),
)
def test_a_damaged_file_is_read_or_refused(text, start, length, filling):
    start %= len(text)
    try:
        model = read(text[:start] + filling + text[start + length :])
    except InputError:
        return
    assert (
        model.matrix.shape == (len(model.rows), len(model.variables)) and (model.lower <= model.upper).all()
    )
