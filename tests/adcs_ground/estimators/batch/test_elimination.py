from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

from adcs_ground.estimators.batch.elimination import Rows, Steps
from adcs_ground.estimators.batch.linearise import Block
from adcs_ground.estimators.batch.passes import reduce, substitute

EPOCHS, DRIFTS, CONSTANTS, ROWS = 7, 2, 3, 40
SIZE, BORDER = 6 + DRIFTS, 6 + CONSTANTS


class SmallArc:
    drifts, deviation, readouts = np.zeros((EPOCHS, DRIFTS)), np.zeros(CONSTANTS), ()

    def __len__(self):
        return EPOCHS


@pytest.mark.parametrize("torque_noise", [0.3, 0.0])
def test_the_sweeps_solve_the_dense_least_squares_problem(torque_noise):
    rng = np.random.default_rng(4)
    roots = torque_noise * rng.normal(size=(EPOCHS, 6, 6))
    decay, drift_push, drift_noise = rng.uniform(0.2, 1, (3, EPOCHS, DRIFTS))
    transition, push = (
        np.eye(6) + 0.2 * rng.normal(size=(EPOCHS, 6, 6)),
        rng.normal(size=(EPOCHS, 6, BORDER + 1)),
    )
    push[:, :, :6] = 0  # the first state acts through the transition alone
    steps = Steps(
        np.concatenate([transition, push[:, :, 6:-1]], axis=2),
        push,
        roots @ roots.mT,
        decay,
        drift_push,
        drift_noise,
    )
    slopes, misfit = (rng.normal(size=(ROWS, width)).astype(np.float32) for width in (SIZE, BORDER + 1))
    epoch_of, variances = rng.integers(0, EPOCHS, ROWS), rng.uniform(0.5, 2, ROWS)
    order = np.argsort(epoch_of)
    rows = Rows(slopes, misfit, variances, order, np.searchsorted(epoch_of[order], np.arange(EPOCHS + 1)))
    block = Block(slice(0, EPOCHS), steps, rows, np.zeros((3, EPOCHS, 6, 6)), [])
    source = SimpleNamespace(block=lambda arc, epochs: block)

    reduction = reduce(SmallArc(), source)
    covariance = np.linalg.inv(reduction.gram[:-1, :-1])
    step = -covariance @ reduction.gram[:-1, -1]
    found = substitute(SmallArc(), source, reduction, step, np.linalg.cholesky(covariance))

    # Every state as a linear function of (the unit noises, the border, 1).
    noises, states = EPOCHS * SIZE, []
    state = np.zeros((SIZE, noises + BORDER + 1))
    state[:6, noises : noises + 6] = np.eye(6)
    for k in range(EPOCHS):
        state = block_diag(transition[k], np.diag(decay[k])) @ state
        state[:, k * SIZE : (k + 1) * SIZE] += block_diag(roots[k], np.diag(np.sqrt(drift_noise[k])))
        state[:6, noises:] += push[k]
        state[6:, -1] += drift_push[k]
        states.append(state)
    states = np.array(states)
    misses = np.c_[np.zeros((ROWS, noises)), misfit] - np.einsum("ri,rij->rj", slopes, states[epoch_of])
    design = np.r_[misses / np.sqrt(variances)[:, None], np.eye(noises, noises + BORDER + 1)]
    whole_covariance = np.linalg.inv(design[:, :-1].T @ design[:, :-1])
    solution = -whole_covariance @ design[:, :-1].T @ design[:, -1]
    attitude = states[:, :3, :-1]
    assert_allclose(step, solution[noises:], atol=1e-9)
    assert_allclose(found.corrections, states @ np.r_[solution, 1], atol=1e-5)  # rows are single precision
    assert_allclose(found.covariance, attitude @ whole_covariance @ attitude.mT, atol=1e-5)
