"""Olivier 2017, chapter 4: the marginalised filters on finite-element models."""

import time
from typing import NamedTuple

import numpy as np

from papers import meshes
from structwatch.filters import Filter, Marginal, Prior, simulate
from structwatch.filters.estimators.input_response import input_response

NOISE = 0.1


class Trial:
    """A record with noise on the load and on every output, and a model whose guesses are out."""

    def __init__(self, example, samples, seed=0, known=()):
        self.example, rate = example, example.rate_hz
        load = example.load(np.arange(samples) / rate)[:, None]
        truth = example.build(example.truth, ["load"], 1.0)
        clean = simulate(truth, rate, samples / rate, inputs=load, noise=0)
        self.noise = NOISE * np.sqrt(np.mean(clean**2, axis=0))
        self.record = clean + self.noise * np.random.default_rng(seed).normal(size=clean.shape)
        self.truth = {name: value for name, value in example.truth.items() if name not in known}
        self.priors = example.truth | {
            name: Prior(value=value * (0.75 if i % 2 else 1.3), std=0.3 * value)
            for i, (name, value) in enumerate(self.truth.items())
        }
        self.model = example.build(self.priors, {"load": self.noise[0]}, self.noise[1:])
        B = self.noise[0] * input_response(self.model, 1 / rate)[0]
        self._process_covariance = B @ B.T

    def filter(self, kind):
        return Filter(
            self.model,
            self.example.rate_hz,
            estimator=None if kind == "ukf" else Marginal(kind),
            process_covariance=self._process_covariance,
        )

    def run(self, kind):
        runner = self.filter(kind)
        found = runner.run(self.record)
        mean, std = (
            np.array([history[name][-1] / value for name, value in self.truth.items()])
            for history in (found.mean, found.std)
        )
        return Result(mean, std, runner._engine.belief.covariance[: len(mean), : len(mean)])

    def cost(self, kind, samples, model=None):
        """CPU seconds for a sample, once the states are uncertain in every direction."""
        model = model or self.model
        spread = (self.noise[1] / 100) ** 2 * np.eye(len(model.states))
        recipe = None if kind == "ukf" else Marginal(kind)
        runner = Filter(model, self.example.rate_hz, estimator=recipe, initial_covariance=spread)
        runner.run(self.record[:1])
        began = time.process_time()
        runner.run(self.record[1 : samples + 1])
        return (time.process_time() - began) / samples


class Result(NamedTuple):
    """Of the parameters, over their true values."""

    mean: np.ndarray
    std: np.ndarray
    covariance: np.ndarray

    def __str__(self):
        if len(self.mean) > 2:
            errors = np.abs(self.mean[:-2] - 1)
            damping = Result(self.mean[-2:], self.std[-2:], None)
            return f"moduli out by {errors.mean():.1%}, worst {errors.max():.1%}; damping {damping}"
        return ", ".join(f"{m:.3f} ± {s:.3f}" for m, s in zip(self.mean, self.std, strict=True))


def weak_direction(result):
    """Its slope in (theta1, theta2), and its standard deviation over that across it."""
    variances, axes = np.linalg.eigh(result.covariance * np.outer(result.mean, result.mean))
    return axes[1, 1] / axes[0, 1], np.sqrt(variances[1] / variances[0])


def rows(quick):
    cells, samples = (3, 80) if quick else (6, 200)
    for name, example, length in (
        ("Heat", meshes.heat(2 * cells), samples),
        ("Plate", meshes.plate(cells), samples),
        ("Quasi-static plate", meshes.plate(cells, dynamic=False), samples),
        ("Truss", meshes.truss(), 3 * samples),
    ):
        trial = Trial(example, length)
        marginal, full = trial.run("mukf"), trial.run("ukf")
        apart = np.abs((marginal.mean - full.mean) / full.std).max()
        yield f"{name}, {len(trial.model.states)} states: `mukf`", "recovered", marginal
        yield "the same with `ukf`", "alike", f"{full}; at most {apart:.2f} std apart"
    hot = Trial(meshes.heat(cells, nonlinear=True), samples)
    yield f"Nonlinear heat, {len(hot.model.states)} states: `emukf`", "recovered", hot.run("emukf")
    tube = meshes.cylinder()
    yield (
        "Cylinder, `theta1` alone",
        "recovered",
        Trial(tube, samples, known=["theta2"]).run("emukf"),
    )
    both = Trial(tube, samples).run("emukf")
    yield "Cylinder, both", "`theta2` stays uncertain", both
    slope, ratio = weak_direction(both)
    yield "its weak direction", "a line", f"slope {slope:.1f}, {ratio:.0f} times as uncertain"
    yield from _time_ratios(cells)


def _time_ratios(cells):
    plate, truss = Trial(meshes.plate(3 * cells // 2), 8), Trial(meshes.truss(), 30)
    hot = Trial(meshes.heat(2 * cells, nonlinear=True), 8)
    unshared = plate.example.build(plate.priors, ["load"], plate.noise[1:])
    unshared._groups = lambda states, values, *_: (
        (unshared.system(values[:, point]), states[:, [point]], [point])
        for point in range(states.shape[1])
    )
    for name, paper, trial, kind, samples, model in (
        ("plate", "39", plate, "mukf", 5, None),
        ("plate, `ukf` solving each point alone", "39", plate, "mukf", 1, unshared),
        ("truss", "1.5", truss, "mukf", 25, None),
        ("nonlinear heat", "43", hot, "emukf", 2, None),
    ):
        full, marginal = trial.cost("ukf", samples, model), trial.cost(kind, max(samples, 5))
        p, n = len(trial.truth), len(trial.model.states)
        cost = f"{1e3 * full:.0f} ms for {2 * (n + p) + 1} points, {1e3 * marginal:.0f} ms for"
        yield f"Time ratio, {name}", paper, f"{full / marginal:.2g} ({cost} {2 * p + 1})"
