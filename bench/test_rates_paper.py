"""The experiment of Bai and Raghunathan (2013, §V), with our default method added."""

import numpy as np

import pricewise as pw
from bench.harness import duration, least_time
from bench.rates_peers import TOL, gap, ipopt_solver

METHODS = {"Algorithm 1": "semismooth", "Algorithm 2": "semismooth-barrier", "default": "auto"}
MEASURES = ("iterations", "function evaluations", "time")


def contestants(data):
    """Each solver's iterations, evaluations and seconds; inf for an answer that is not certified."""
    no_linear = np.zeros(len(data.weight), bool)
    figures = {}
    for name, method in METHODS.items():
        timing = least_time(lambda method=method: data.problem().solve(method), 0.01)
        result = timing.answer
        good = result.success and gap(data, no_linear, result.x, result.prices) <= TOL
        figures[name] = (
            [result.iterations, result.history["evaluations"][-1], timing.seconds] if good else [np.inf] * 3
        )
    solver = ipopt_solver(data)
    timing = least_time(lambda: solver(x0=1, lbx=0, ubg=data.capacity), 0.01)
    good = gap(data, no_linear, timing.answer["x"].full(), timing.answer["lam_g"].full()) <= TOL
    stats = solver.stats()
    figures["Ipopt"] = [stats["iter_count"], stats["n_call_nlp_f"], timing.seconds] if good else [np.inf] * 3
    return figures


def test_performance_profiles(request, benchmark, report, plots):
    import matplotlib.pyplot as plt

    count = 100 if request.config.getoption("large") else 10
    runs = benchmark.pedantic(lambda: [contestants(pw.gallery.bernoulli(seed=seed)) for seed in range(count)])
    figures = {name: np.array([run[name] for run in runs], float) for name in runs[0]}
    assert all(np.isfinite(figures[name]).all() for name in METHODS)
    for name, values in figures.items():
        iterations, evaluations, seconds = np.median(values, axis=0)
        row = {
            "solver": name,
            "certified": int(np.isfinite(values[:, 0]).sum()),
            "iterations": f"{iterations:g}",
        }
        report("rates-paper", {**row, "function evaluations": f"{evaluations:g}", "time": duration(seconds)})
    picture, panels = plt.subplots(1, 3, figsize=(12, 3.6), layout="constrained")
    for k, (panel, measure) in enumerate(zip(panels, MEASURES, strict=True)):
        pw.plot.performance_profile({name: values[:, k] for name, values in figures.items()}, ax=panel)
        panel.set(title=measure, xlabel="ratio to the best solver")
    picture.savefig(plots / "paper-profiles.png", dpi=90)
    plt.close(picture)


def test_error_by_iteration(plots):
    import matplotlib.pyplot as plt

    routes, capacity, weight = data = pw.gallery.bernoulli()
    picture, panel = plt.subplots(figsize=(6, 3.6), layout="constrained")
    for name, method in METHODS.items():
        seen = []
        result = data.problem().solve(method, tol=1e-12, callback=seen.append)
        assert result.success
        errors = result.history.get("error")
        if errors is None:
            errors = [
                np.abs(np.minimum(p.prices, capacity - routes @ (weight / (routes.T @ p.prices)))).max()
                for p in seen
            ]
        panel.semilogy(np.arange(1, len(errors) + 1), errors, marker=".", label=name)
    panel.set(xlabel="iteration", ylabel="‖min(λ, c − Rx)‖∞")
    panel.xaxis.get_major_locator().set_params(integer=True)
    panel.legend(frameon=False)
    picture.savefig(plots / "paper-error.png", dpi=90)
    plt.close(picture)
