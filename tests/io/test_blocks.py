import highspy
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pricewise.io import InputError, InputWarning, read_blocks
from tests.io.samples import DEC, LP

MPS = "NAME m\nROWS\n N  cost\n L  r\nCOLUMNS\n widgets cost 1\n widgets r 1\nRHS\n b r 1\nENDATA\n"


def highs(path):
    solver = highspy.Highs()
    solver.silent()
    solver.readModel(str(path))
    return solver


@pytest.mark.parametrize("form", ["lp", "utf-16", "mps"])
def test_the_answer_is_in_the_models_own_terms(write, tmp_path, form):
    path = write("model.lp", LP, "utf-16" if form == "utf-16" else "utf-8")
    if form == "mps":
        highs(path).writeModel(str(path := tmp_path / "model.mps"))
    seen = []
    result = read_blocks(path, write("model.dec", DEC)).solve(callback=seen.append)
    assert result.success and result.objective == pytest.approx(29) and result.bound >= 29 - 1e-9
    assert seen[-1].bound == result.history["bound"][-1] == pytest.approx(29)
    variables, rows = result.tables().values()
    assert dict(zip(variables["variable"], result.values, strict=True)) == pytest.approx(
        {"a1": 4, "a2": 1, "b1": 2, "b2": 2}, abs=1e-4
    )
    assert variables["block"] == ["block 1", "block 1", "block 2", "block 2"]
    assert rows["row"] == ["wood"] and rows["price"] == pytest.approx([1], abs=1e-3)


def test_prices_keep_the_models_sign_in_callbacks_and_warm_starts(write):
    costs = LP.replace("Maximize", "Minimize").replace("3 a1 + a2 + 2 b1 + b2", "- 3 a1 - a2 - 2 b1 - b2")
    model, seen = read_blocks(write("model.lp", costs), write("model.dec", DEC)), []
    result = model.solve()
    assert result.objective == pytest.approx(-9) and result.prices == pytest.approx([-1], abs=1e-3)
    model.solve("bundle", warm_start=result, callback=seen.append)
    assert seen[0].prices == pytest.approx(result.prices)


def test_integrality_is_relaxed_and_unlisted_rows_couple_both_aloud(write):
    model = write("model.lp", LP.replace("<= 6", "<= 6.5").replace("End", "General\n a1 b1\nEnd"))
    dec = write("model.dec", "\\ by hand\nnblocks 2\nblock 0 shop_a\nBLOCK\n1\nshop_b\nLINKINGVARS\na1\n")
    with pytest.warns(InputWarning) as notes:
        assert read_blocks(model, dec).solve().objective == pytest.approx(29.5)
    assert "integrality of 2 variables" in str(notes[0].message) and "1 of the model's 3" in str(
        notes[1].message
    )


def test_a_quadratic_objective_must_keep_to_the_blocks(write):
    dec = write("model.dec", DEC)
    path = write("model.lp", LP.replace("+ 10", "+ [ - 2 a1^2 + a1 * a2 - 2 a2^2 - b1^2 ] / 2"))
    (peer := highs(path)).run()
    assert read_blocks(path, dec).solve().objective == pytest.approx(peer.getObjectiveValue(), rel=1e-5)
    with pytest.raises(InputError, match="multiplies 'a1' and 'b1'"):
        read_blocks(write("model.lp", LP.replace("+ 10", "+ [ - a1^2 + a1 * b1 - b1^2 ] / 2")), dec)


@settings(max_examples=25)
@given(st.integers(0, 10**6))
def test_untidy_models_match_highs(tmp_path_factory, seed):
    """Ranges, equalities, linking variables, variables of no block, and either sense."""
    rng = np.random.default_rng(seed)
    blocks, master = rng.integers(1, 4), rng.integers(0, 4)
    owner = np.r_[np.repeat(np.arange(blocks), 3), -1]
    row_block = np.r_[np.repeat(np.arange(blocks), 2), np.full(master, -1)]
    point = rng.uniform(-1, 1, len(owner))
    peer = highspy.Highs()
    peer.silent()
    for k in range(len(owner)):
        peer.addCol(rng.normal(), -2, 2, 0, [], [])
        peer.passColName(k, f"x{k}")
    for k, block in enumerate(row_block):
        used = np.flatnonzero((owner == block) | (rng.random(len(owner)) < (0.6 if block < 0 else 0.05)))
        entries = rng.normal(size=len(used))
        low, high = entries @ point[used] + np.array(
            [(0, 0), (-0.5, 0.5), (-np.inf, 1), (-1, np.inf)][rng.integers(4)]
        )
        peer.addRow(low, high, len(used), used, entries)
        peer.passRowName(k, f"r{k}")
    peer.changeObjectiveSense([highspy.ObjSense.kMinimize, highspy.ObjSense.kMaximize][seed % 2])
    folder = tmp_path_factory.mktemp("model")
    peer.writeModel(str(folder / "m.mps"))
    heads = [f"BLOCK {block}" if block >= 0 else "MASTERCONSS" for block in row_block]
    (folder / "m.dec").write_text("".join(f"{head}\nr{k}\n" for k, head in enumerate(heads)))
    peer.run()
    result = read_blocks(folder / "m.mps", folder / "m.dec").solve(tol=1e-8)
    assert result.success and result.objective == pytest.approx(peer.getObjectiveValue(), rel=1e-6, abs=1e-6)
    np.testing.assert_allclose(result.values, peer.getSolution().col_value, atol=1e-3)
    np.testing.assert_allclose(
        result.tables()["rows"]["price"], peer.getSolution().row_dual[2 * blocks :], atol=1e-3
    )


@pytest.mark.parametrize(
    ("model", "dec", "cause"),
    [
        ("source,target\n", DEC, "model.lp: is neither an LP file"),
        (LP.replace("End\n", ""), DEC, "model.lp, line 9: has no End"),
        (LP.replace("<= 5", "<= <= 5"), DEC, "model.lp, line 5: expected a number"),
        (
            MPS.replace("widgets r", "widgets q"),
            DEC,
            "line 7: row 'q' is not defined",
        ),
        (MPS.replace(" L ", " Q "), DEC, "line 4: expected N, L, G or E"),
        (LP.replace("+ 10", "+ [ a1^2 ] / 2"), DEC, "model.lp: the objective is not concave in block 1"),
        (LP.replace("a1 <= 4", "5 <= a1 <= 4"), DEC, "'a1' has its lower bound above"),
        (LP, DEC.replace("shop_b", "shopb"), "model.dec, line 6: 'shopb' is not a row.*mean 'shop_b'"),
        (LP, DEC + "shop_a", "line 9: row 'shop_a' is already on line 4"),
        (
            LP,
            DEC.replace("\n2\n", "\n900000000\n"),
            "line 1: declares 900,000,000 blocks, but the file has 2",
        ),
        (LP, DEC.replace("BLOCK 1", "BLOCK one"), "line 3: BLOCK needs a whole number"),
        (LP, "PRESOLVED\n1\n" + DEC + "cut", "line 11: describes the presolved model"),
        (LP, "wood\n", "line 1: expected NBLOCKS"),
        (LP, "MASTERCONSS\nwood\n", "puts no row in a block"),
    ],
    ids=lambda item: "" if "\n" in item else item,
)
@pytest.mark.filterwarnings("ignore::pricewise.io.InputWarning")
def test_mistakes(write, model, dec, cause):
    with pytest.raises(InputError, match=cause):
        read_blocks(write("model.lp", model), write("model.dec", dec))


@pytest.mark.parametrize(
    ("name", "optimum"),
    [
        ("gap8_4.txt.lp", 1126.1391502671),
        ("TEST0055.lp", 10.984),
        ("N1C2W2_O.BPP.lp", 25.8),
        ("noswot.mps", -43),
    ],
)
def test_public_models_reach_their_lp_optimum(public_data, name, optimum):
    path = public_data / "blocks" / name
    with pytest.warns(InputWarning, match="relaxed the integrality"):
        result = read_blocks(path, path.with_suffix(".dec")).solve()
    assert result.success and result.objective == pytest.approx(optimum, rel=2e-6)


def test_the_whole_history_of_a_maximisation_is_in_its_own_sense(write):
    history = read_blocks(write("m.lp", LP), write("m.dec", DEC)).solve(recover_every=1).history
    assert np.nanmin(history["dual_value"]) == pytest.approx(29)
    assert np.nanmax(history["combined"]) == pytest.approx(29)
    assert 10 <= np.nanmax(history["resolved"]) <= 29 + 1e-9


@pytest.mark.parametrize(
    "dec",
    [
        "Made by hand\nINCOMPLETE\n1\nPRESOLVED\n1\n" + DEC,
        DEC + "BLOCKVAR 1\na1\nBLOCKVARS 2\nb1\nSTATICVARS\nSTATICVAR\nLINKINGVAR\n",
        DEC.replace("BLOCK 1", "\u200bblockconss\xa01"),
    ],
)
def test_all_of_gcgs_sections(write, dec):
    assert read_blocks(write("m.lp", LP), write("m.dec", dec)).solve().objective == pytest.approx(29)


@pytest.mark.parametrize("row", ["a1 + b1 <= 6", "a1 + a2 <= 5"])
@pytest.mark.parametrize("size", ["1e-10", "1e-14", "1e16"])
def test_a_row_in_tiny_or_huge_units_holds(write, row, size):
    scaled = f"{size} {row[:-1].replace('+', '+ ' + size)}{row[-1]}{size[1:]}"
    result = read_blocks(write("m.lp", LP.replace(row, scaled)), write("m.dec", DEC)).solve()
    assert result.success and result.objective == pytest.approx(29)
