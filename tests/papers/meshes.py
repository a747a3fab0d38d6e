"""The examples of Olivier 2017, chapter 4, assembled with scikit-fem. The values are ours."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import skfem
from skfem.helpers import dot, grad
from skfem.models import laplace, linear_elasticity, mass, unit_load

from structwatch.filters import FiniteElements, Probe


class Example(NamedTuple):
    build: Callable
    """Takes `parameters`, `inputs`, and the noise of each output."""
    truth: dict
    rate_hz: float
    load: Callable
    """Of the time."""


def builder(force, tangent, rows, derivatives=None, **system):
    def build(parameters, inputs, noise):
        probes = zip(rows, np.broadcast_to(noise, len(rows)), strict=True)
        outputs = {
            f"y{i}": Probe(row, level, derivatives[i] if derivatives else 0)
            for i, (row, level) in enumerate(probes)
        }
        given = {"parameters": parameters, "inputs": inputs, "outputs": outputs}
        return FiniteElements(force, tangent, initial=0 * rows[0], **given, **system)

    return build


def heat(cells, nonlinear=False):
    """A unit square, cold on two sides and heated all over. Conductivity is `kappa e^(alpha u)`."""
    ticks = np.linspace(0, 1, cells + 1)
    basis = skfem.Basis(skfem.MeshQuad.init_tensor(ticks, ticks), skfem.ElementQuad1(), intorder=2)
    free = basis.complement_dofs(basis.get_dofs(lambda x: (x[0] == 0) | (x[1] == 0)))
    C, K = (form.assemble(basis)[free][:, free] for form in (mass, laplace))
    source = unit_load.assemble(basis)[free]
    rows = basis.probes(np.array([[1.0, 0.3], [1.0, 0.5]])).toarray()[:, free]

    @skfem.LinearForm
    def flux(v, w):
        return np.exp(w.alpha * w.t) * dot(grad(w.t), grad(v))

    @skfem.BilinearForm
    def flux_slope(u, v, w):
        return np.exp(w.alpha * w.t) * dot(grad(u) + w.alpha * u * grad(w.t), grad(v))

    def assembled(form, u, values):
        field = basis.zeros()
        field[free] = u
        return values["kappa"] * form.assemble(basis, t=field, alpha=values["alpha"])[free]

    def force(u, values):
        conducted = assembled(flux, u, values) if nonlinear else values["kappa"] * (K @ u)
        return conducted - values["load"] * source

    def tangent(u, values):
        return assembled(flux_slope, u, values)[:, free] if nonlinear else values["kappa"] * K

    build = builder(force, tangent, rows, damping=C, linear=not nonlinear)
    truth = {"kappa": 1.0, "alpha": 0.5} if nonlinear else {"kappa": 1.0}
    return Example(build, truth, 20, lambda t: 10 * np.sin(2 * t))


def plate(cells, dynamic=True):
    """A 2 by 1 cantilever in plane stress, pulled along its length. Modulus and density are 1."""
    mesh = skfem.MeshTri.init_tensor(np.linspace(0, 2, 2 * cells + 1), np.linspace(0, 1, cells + 1))
    element = skfem.ElementVector(skfem.ElementTriP1())
    basis = skfem.Basis(mesh, element)
    free = basis.complement_dofs(basis.get_dofs(lambda x: x[0] == 0))
    forms = linear_elasticity(1, 0), linear_elasticity(0, 1), skfem.BilinearForm(_inertia)
    K_lambda, K_mu, M = (form.assemble(basis)[free][:, free] for form in forms)
    end = skfem.FacetBasis(mesh, element, facets=mesh.facets_satisfying(lambda x: x[0] == 2))
    pull = skfem.LinearForm(lambda v, _: v[0]).assemble(end)[free]
    corners = mesh.nodes_satisfying(lambda x: (x[0] == 2) & (x[1] % 1 == 0))
    rows = np.eye(basis.N)[basis.nodal_dofs[:, corners].ravel()][:, free]

    def tangent(u, values):
        E, nu = values["E"], values["nu"]
        return E * nu / (1 - nu**2) * K_lambda + E / (2 + 2 * nu) * K_mu

    def force(u, values):
        return tangent(u, values) @ u - values["load"] * pull

    inertia = {"mass": M, "damping": 0.1 * M} if dynamic else {}
    build = builder(force, tangent, rows, linear=True, **inertia)
    return Example(build, {"E": 1.0, "nu": 0.3}, 4, lambda t: 0.01 * np.sin(0.5 * t))


def truss():
    """A Pratt truss of six bays on two pins, shaken vertically, with a strain gauge on each bar."""
    nodes = np.array([(x, 0) for x in range(7)] + [(x, 1) for x in range(1, 6)], dtype=float)
    chords = [(i, i + 1) for i in (*range(6), *range(7, 11))]
    webs = [(i, i + 6) for i in range(1, 6)] + [(0, 7), (6, 11), (2, 7), (3, 8), (3, 10), (4, 11)]
    B, lengths, lumped = np.zeros((21, 12, 2)), np.zeros(21), np.zeros((12, 2))
    for bar, (i, j) in enumerate(chords + webs):
        lengths[bar] = length = np.linalg.norm(nodes[j] - nodes[i])
        B[bar, [j, i]] = np.outer([1, -1], nodes[j] - nodes[i]) / length**2
        lumped[[i, j]] += length / 2
    free = np.delete(np.arange(24), [0, 1, 12, 13])
    B, M, upward = B.reshape(21, 24)[:, free], np.diag(lumped.ravel()[free]), free % 2

    def stiffness(values):
        return B.T * (4000 * lengths * [values[f"E{bar}"] for bar in range(21)]) @ B

    build = builder(
        lambda u, values: stiffness(values) @ u + values["load"] * (M @ upward),
        lambda u, values: stiffness(values),
        np.vstack([B, np.eye(20)[[3, 5, 7]]]),
        derivatives=[0] * 21 + [2, 0, 2],
        mass=M,
        damping=lambda values: values["delta1"] * M + values["delta2"] * stiffness(values),
        linear=True,
    )
    truth = {f"E{bar}": 1.0 for bar in range(21)} | {"delta1": 0.3, "delta2": 1e-3}
    omega = np.geomspace(2, 60, 25)
    return Example(build, truth, 100, lambda t: np.sin(np.outer(t, omega)) @ np.cos(omega**2))


def cylinder():
    """A quarter of a long Mooney-Rivlin tube, in eight elements, under a pressure that follows it.

    `A10` is 80 `theta1` and `A01` is 20 `theta2`.
    """
    polar = skfem.MeshQuad.init_tensor(np.array([1, 1.2]), np.linspace(0, np.pi / 2, 9))
    radius, angle = polar.p
    mesh = skfem.MeshQuad(radius * np.array([np.cos(angle), np.sin(angle)]), polar.t)
    basis = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementQuad1()), intorder=2)
    (x, y), unit, place = basis.nodal_dofs, np.eye(basis.N), mesh.p.T.ravel()
    free = np.delete(np.arange(basis.N), [*y[angle == 0], *x[angle == angle.max()]])
    M = skfem.BilinearForm(_inertia).assemble(basis).toarray()[free][:, free]
    D = np.stack([basis.interpolate(unit[i]).grad.reshape(4, -1) for i in free], axis=-1)
    weighted = (D * basis.dx.reshape(-1, 1)).reshape(-1, len(free)).T
    # The area of the bore is half of `position S position`, and the pressure works on its change.
    bore, S = np.flatnonzero(radius == 1)[np.argsort(angle[radius == 1])], 0 * unit
    S[x[bore[:-1]], y[bore[1:]]], S[x[bore[1:]], y[bore[:-1]]] = 0.5, -0.5
    S = (S + S.T)[free]
    identity = np.array([[1.0], [0], [0], [1]])

    def force(u, values):
        stress = _mooney_rivlin(identity + D @ u, values)
        return weighted @ stress.ravel() - values["load"] * (S @ place + S[:, free] @ u)

    def tangent(u, values):
        """By a complex step in each component of the deformation gradient."""
        F = (identity + D @ u)[:, None] + 1e-30j * np.eye(4)[:, :, None]
        moduli = _mooney_rivlin(F, values).imag * 1e30
        slopes = np.einsum("abq,bqn->aqn", moduli, D).reshape(-1, len(free))
        return weighted @ slopes - values["load"] * S[:, free]

    rows = unit[[x[bore[0]], y[bore[4]]]][:, free]
    build = builder(force, tangent, rows, mass=M, damping=2 * M)
    return Example(build, {"theta1": 1.0, "theta2": 1.0}, 50, lambda t: 10 * (1 - np.cos(6 * t)))


def _mooney_rivlin(F, values, bulk=2000):
    """The first Piola stress in plane strain, from `F = (F11, F12, F21, F22)`."""
    A10, A01 = 80 * values["theta1"], 20 * values["theta2"]
    J, trace = F[0] * F[3] - F[1] * F[2], (F**2).sum(axis=0)
    first, second = A10 * J ** (-2 / 3), A01 * J ** (-4 / 3)
    by_J = bulk * (J - 1) - (2 * first * (trace + 1) + second * (4 * trace - 2 * J**2)) / (3 * J)
    return 2 * (first + second) * F + by_J * np.array([F[3], -F[2], -F[1], F[0]])


def _inertia(u, v, _):
    return dot(u, v)
