import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

import pricewise as pw
from pricewise.utilities import AlphaFair, Linear, Log, Mixed, Quadratic

ROUTES = np.array([[1.0, 1, 0], [1, 0, 1]])
NAN = np.nan


@pytest.mark.parametrize("dtype", [bool, np.int8, np.float32, float])
@pytest.mark.parametrize("form", ["csr", "csc", "coo", "lil", "dok", "bsr", "dia"])
@pytest.mark.parametrize("kind", [sp.csr_array, sp.csr_matrix])
def test_every_sparse_format(kind, form, dtype):
    assert_array_equal(pw.RateControl(kind(ROUTES.astype(dtype)).asformat(form), 3).routes.toarray(), ROUTES)


@pytest.mark.parametrize("width", [np.int16, np.int32, np.int64])
@pytest.mark.parametrize("kind", [sp.csr_array, sp.csc_array])
def test_read_only_unsorted_repeated_and_zero_entries(kind, width):
    matrix = kind(
        (np.array([1.0, 0.5, 0.5, 0, 2]), np.array([1, 0, 0, 0, 1]), np.array([0, 3, 5])), shape=(2, 2)
    )
    matrix.indices, matrix.indptr = matrix.indices.astype(width), matrix.indptr.astype(width)
    before = [array.copy() for array in (matrix.data, matrix.indices, matrix.indptr)]
    for array in (matrix.data, matrix.indices, matrix.indptr):
        array.flags.writeable = False
    routes = pw.RateControl(matrix, 1).routes
    expected = np.array([[1, 1], [0, 2]])
    assert_array_equal(routes.toarray(), expected if kind is sp.csr_array else expected.T)
    assert routes.nnz == 3
    assert all(map(np.array_equal, before, (matrix.data, matrix.indices, matrix.indptr)))


def test_the_problem_owns_its_data():
    routes, capacity, weight = sp.csr_array(ROUTES), np.full(2, 3.0), np.ones(3)
    problem = pw.RateControl(routes, capacity, Log(weight))
    routes.indices[:] = capacity[:] = weight[:] = problem.capacity[:] = problem.routes.indices[:] = 0
    problem.solve().x[:] = 0
    assert_allclose(problem.solve().x, [1, 2, 2])


@pytest.mark.parametrize(
    ("arguments", "error", "cause"),
    [
        ({"capacity": [1, NAN]}, ValueError, "capacity must be a number, but is nan for link 'b'"),
        ({"capacity": [1, -1]}, ValueError, "capacity must be at least 0, but is -1.0 for link 'b'"),
        ({"capacity": [1]}, ValueError, r"one for each link \(2\)"),
        ({"capacity": [[1, 1]]}, ValueError, r"shape \(1, 2\)"),
        ({"capacity": [1, 1, 1]}, ValueError, "looks transposed"),
        ({"capacity": "10G"}, TypeError, "capacity must hold real numbers"),
        ({"capacity": None}, TypeError, "capacity must hold real numbers"),
        ({"capacity": [1, 1j]}, TypeError, "capacity must hold real numbers"),
        ({"capacity": {"a": 1}}, ValueError, "no entry for link 'b'"),
        ({"capacity": {"a": 1, "b": 1, "c": 1}}, ValueError, "names link 'c'"),
        ({"routes": [[1, 1, 0], [1, 0, -1]]}, ValueError, "is -1.0 for link 'b' and flow 'z'"),
        ({"routes": sp.csc_array([[1, NAN, 0], [1, 0, 1]])}, ValueError, "is nan for link 'a' and flow 'y'"),
        ({"routes": [[1, np.inf, 0], [1, 0, 1]]}, ValueError, "routes must be finite"),
        ({"routes": [1, 1, 0]}, ValueError, "routes must be a matrix"),
        ({"routes": [[1, 1], [1]]}, ValueError, "routes must be a regular array"),
        ({"routes": sp.csr_array(ROUTES * 1j)}, TypeError, "routes must hold real numbers"),
        ({"utility": "log"}, TypeError, "utility must be made from pricewise.utilities"),
        ({"utility": Log}, TypeError, "utility must be made from pricewise.utilities"),
        ({"utility": Log([1, -1, 1])}, ValueError, "weight must be at least 0, but is -1.0 for flow 'y'"),
        ({"utility": Log([1, 1])}, ValueError, "weight must be one number or one for each flow"),
        ({"utility": Linear(np.inf)}, ValueError, "weight must be finite"),
        ({"utility": Log(shift=-1)}, ValueError, "shift must be at least 0"),
        ({"utility": AlphaFair(-1)}, ValueError, "alpha must be at least 0"),
        ({"utility": Quadratic(0)}, ValueError, "peak must be above 0"),
        ({"utility": Mixed([([0, 1], Log())])}, ValueError, "flow 'z' is in no part"),
        ({"utility": Mixed([([0, 1], Log()), ([1, 2], Log())])}, ValueError, "flow 'y' is in more than one"),
        ({"utility": Mixed([([0], Log()), ([1, 2], Log([1, NAN]))])}, ValueError, "nan for flow 'z'"),
        ({"min_rate": np.inf}, ValueError, "min_rate must be finite"),
        ({"min_rate": [0, 2, 0], "max_rate": 1}, ValueError, "at most max_rate.*flow 'y'"),
        ({"max_rate": [1, 1, NAN]}, ValueError, "max_rate must be a number"),
        ({"link_names": "aa"}, ValueError, "link 'a' twice"),
        ({"flow_names": "xy"}, ValueError, "one name for each flow"),
    ],
)
def test_malformed_input_names_its_cause(arguments, error, cause):
    with pytest.raises(error, match=cause):
        pw.RateControl(
            **{"routes": ROUTES, "capacity": 1, "link_names": "ab", "flow_names": "xyz", **arguments}
        )


@pytest.mark.parametrize(
    ("form", "field", "position", "value"),
    [
        ("csr", "indices", 1, 3),
        ("csr", "indices", 1, -1),
        ("csc", "indices", 0, 2),
        ("csr", "indptr", 0, 1),
        ("csr", "indptr", 1, 9),
        ("csr", "indptr", 2, 9),
        ("coo", "row", 0, 7),
        ("coo", "col", 0, -7),
        ("bsr", "indices", 0, 99),
    ],
)
def test_corrupt_indices_are_refused(form, field, position, value):
    matrix = sp.csr_array(ROUTES).asformat(form)
    getattr(matrix, field)[position] = value
    with pytest.raises(ValueError, match="routes is corrupt"):
        pw.RateControl(matrix, 1)


@pytest.mark.parametrize(
    ("options", "error", "cause"),
    [
        ({"method": "simplex"}, ValueError, "method must be one of 'auto'"),
        ({"tol": 0}, ValueError, "tol must be above 0"),
        ({"tol": NAN}, ValueError, "tol must be a number"),
        ({"max_iter": 1.5}, TypeError, "max_iter must be an integer"),
        ({"time_limit": -1}, ValueError, "time_limit must be at least 0"),
        ({"threads": 0}, ValueError, "threads must be at least 1"),
        ({"callback": 1}, TypeError, "callback must be callable"),
        ({"warm_start": [1, 2, 3]}, ValueError, "warm_start must be one number or one for each link"),
        ({"warm_start": [1, -2]}, ValueError, "warm_start must be at least 0"),
        ({"step": 1}, ValueError, "step is for method='subgradient'"),
        ({"method": "subgradient", "step": -1}, ValueError, "step must be above 0"),
        ({"complementarity": "min"}, ValueError, "for the semismooth methods"),
        ({"method": "semismooth", "complementarity": "max"}, ValueError, "complementarity must be one of"),
    ],
)
def test_bad_options(options, error, cause):
    with pytest.raises(error, match=cause):
        pw.RateControl(ROUTES, 1).solve(**options)


def test_prices_beyond_floating_point_are_refused():
    with pytest.raises(ValueError, match="alpha is too large"):
        pw.RateControl(ROUTES, 1e10, AlphaFair(50)).solve()


def test_paths_by_index_and_by_name():
    by_index = pw.RateControl.from_paths([[0, 1], (0,), np.array([1])], 3)
    assert_array_equal(by_index.routes.toarray(), ROUTES)
    paths = {"x": ["a", "b"], "y": ["a"], "z": ["b", "b"]}
    named = pw.RateControl.from_paths(
        paths, {"a": 3, "b": 9}, Log({"z": 1, "y": 2, "x": 1}), max_rate={"z": 1}
    )
    assert_array_equal(named.routes.toarray(), [[1, 1, 0], [1, 0, 2]])
    tables = named.solve().tables()
    assert tables["flows"]["flow"] == ["x", "y", "z"]
    assert_allclose(tables["flows"]["rate"], [1, 2, 1], rtol=1e-6)
    assert_allclose(tables["links"]["load"], [1, 1 / 3], rtol=1e-6)


@pytest.mark.parametrize(
    ("paths", "capacity", "error", "cause"),
    [
        ([[0], [2]], [1, 1], ValueError, "link 2 for flow 1"),
        ([[], [-1]], [1, 1], ValueError, "link -1 for flow 1"),
        ([[0.5]], [1, 1], ValueError, "link 0.5 for flow 0"),
        ([["a"]], [1, 1], ValueError, "give capacity as a mapping"),
        ({"f": ["b"]}, {"a": 1}, ValueError, "link 'b' for flow 'f'"),
        ({"f": "ab"}, {"a": 1, "b": 1}, TypeError, "lists of links, but has 'ab' for flow 'f'"),
        ([0, 1], [1, 1], TypeError, "lists of links"),
        (3, [1], TypeError, "paths must be a list"),
    ],
)
def test_bad_paths(paths, capacity, error, cause):
    with pytest.raises(error, match=cause):
        pw.RateControl.from_paths(paths, capacity)


def test_problems_and_results_pickle():
    problem = pickle.loads(
        pickle.dumps(pw.RateControl(ROUTES, 3, Mixed([([0], Log()), ([1, 2], Quadratic(9))])))
    )
    result = problem.solve()
    assert_array_equal(pickle.loads(pickle.dumps(result)).derivative(1).x, result.derivative(1).x)
