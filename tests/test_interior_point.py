"""The predictor-corrector master, on a dense system written out in NumPy."""

import math
from itertools import islice

import numpy as np
import pytest
from scipy.optimize import linprog

from pricewise.masters.interior_point import Direction, Linearisation, Settings, interior_point
from pricewise.masters.stall import Stall


class StandardForm:
    """Minimise c·x with A x = b and x >= 0."""

    def __init__(self, A, b, c):
        self.A, self.b, self.c = A, b, c
        self.x, self.y, self.z = np.ones(len(c)), np.zeros(len(b)), np.ones(len(c))
        self.dx = self.dz = np.zeros(len(c))

    def factor(self):
        mu = float(np.mean(self.x * self.z))
        return Linearisation(mu, mu) if mu > 1e-11 else None

    def direction(self, target, correction):
        A, x, z = self.A, self.x, self.z
        change = target - x * z - correction * self.dx * self.dz
        unpaid = self.c - A.T @ self.y - z
        self.dy = np.linalg.solve(A * (x / z) @ A.T, self.b - A @ (x + (change - x * unpaid) / z))
        self.dz = unpaid - A.T @ self.dy
        self.dx = (change - x * self.dz) / z
        primal, dual = (1 / np.max(-move / at, initial=1e-300) for at, move in ((x, self.dx), (z, self.dz)))
        return Direction(primal, dual, np.mean((x + min(primal, 1) * self.dx) * (z + min(dual, 1) * self.dz)))

    def move(self, primal, dual):
        self.x, self.y, self.z = self.x + primal * self.dx, self.y + dual * self.dy, self.z + dual * self.dz
        return True

    def report(self):
        return {"objective": self.c @ self.x}


class Scripted:
    """Gives fixed answers, and notes what it is asked."""

    def __init__(self, *directions, here=(1.0, 1.0), sound=True):
        self.directions, self.here, self.sound = directions, Linearisation(*here), sound

    def factor(self):
        self.asked = []
        return self.here

    def direction(self, target, correction):
        self.asked.append((target, correction))
        return Direction(*self.directions[len(self.asked) - 1])

    def move(self, primal, dual):
        self.moved = primal, dual
        return self.sound

    def report(self):
        return {}


def one_step(system, **settings):
    next(interior_point(system, Settings(**settings)))
    return system


@pytest.mark.parametrize("equal_steps", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_a_linear_program_takes_few_steps(seed, equal_steps):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(10, 30))
    b, c = A @ rng.uniform(0, 2, 30), A.T @ rng.normal(size=10) + rng.uniform(0, 2, 30)
    rows = list(interior_point(StandardForm(A, b, c), Settings(equal_steps=equal_steps)))
    assert rows[-1]["objective"] == pytest.approx(linprog(c, A_eq=A, b_eq=b).fun, rel=1e-8)
    assert len(rows) <= 15


@pytest.mark.parametrize(
    ("left", "least_target", "target"),
    [(0.5, 0, 0.125), (0, 0, 1e-4), (1e200, 0, 0.8), (math.nan, 0, 0.8), (0.5, 0.3, 0.3)],
)
def test_the_target_is_the_cube_of_what_the_predictor_leaves(left, least_target, target):
    system = one_step(Scripted((1, 1, left), (2, 0.5), here=(1, 1, least_target)))
    assert system.asked == [(0, 0), (target, 1)]
    assert system.moved == (1, 0.495)


def test_short_steps_are_not_trusted():
    system = one_step(Scripted((0.05, 0.5, 0.5), (0.01, 1), (0.5, 1)), equal_steps=True)
    assert system.asked == [(0, 0), (0.125, 0.025), (0.5, 0)]
    assert system.moved == (0.495, 0.495)


def test_without_inequalities_the_step_is_newtons():
    system = one_step(Scripted((math.inf, math.inf), here=(0, 1)))
    assert (system.asked, system.moved) == ([(0, 0)], (1, 1))


@pytest.mark.parametrize(("sound", "steps"), [(True, 4), (False, 0)])
def test_it_ends_on_a_stall_or_a_breakdown(sound, steps):
    system = Scripted((1, 1, 0.5), (1, 1), sound=sound)
    assert len(list(islice(interior_point(system, Settings(patience=4)), 100))) == steps


def test_only_halving_renews_patience():
    stall = Stall(patience=3)
    errors = [8, 7, 5, 3.9, 0, math.nan, 2]
    assert [stall.after(error) for error in errors] == [False] * 6 + [True]
