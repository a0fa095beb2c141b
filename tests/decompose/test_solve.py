import pytest

from tests.decompose.whole import untidy


@pytest.mark.parametrize("side", ["dual", "primal"])
@pytest.mark.parametrize("seed", range(6))
def test_auto_matches_the_solve_in_one_piece(seed, side):
    case = untidy(seed, solvable=True)
    case.check(case.problem().solve(side=side))
