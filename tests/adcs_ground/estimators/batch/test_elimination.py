"""The compiled sweeps against the same linear problem written out densely."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

from adcs_ground.estimators.batch.smoother.elimination import (
    Filtered,
    Rows,
    Smoothed,
    Steps,
    scratch_for,
    sweep_backward,
    sweep_forward,
)
from adcs_ground.estimators.batch.smoother.vector_rows import aligned, padded_width, whole_lines

EPOCHS, DRIFTS, BORDER, ROWS = 7, 2, 40, 60


def problem(motion, torque_noise, driving):
    rng, size = np.random.default_rng(4), motion + DRIFTS
    roots = torque_noise * rng.normal(size=(EPOCHS, motion, motion))
    steps = Steps(
        np.eye(motion + driving) + 0.2 * rng.normal(size=(EPOCHS, motion + driving, motion + driving)),
        roots @ roots.mT,
        *rng.uniform(0.2, 1, (2, EPOCHS, DRIFTS)),
        rng.normal(size=(EPOCHS, size)),
        rng.normal(size=(EPOCHS, motion, 2)),
        np.array([3, 8]),
    )
    places = np.array([[*rng.permutation(size)[:5], *rng.permutation(BORDER)[:4]] for _ in range(12)])
    epochs = np.sort(rng.choice([0, 1, 2, 4, 5, 6], ROWS))  # one epoch has no reading
    rows = Rows(
        np.searchsorted(epochs, np.arange(EPOCHS + 1)),
        rng.normal(size=ROWS),
        rng.uniform(0.5, 2, ROWS),
        rng.integers(12, size=ROWS),
        9 * np.arange(ROWS),
        rng.normal(size=9 * ROWS).astype(np.float32),
        places,
        np.tile([5, 9, 3], (12, 1)),
    )
    return steps, rows, epochs


def dense(steps, rows, epochs):
    """States x = A w + B [1, border], with w ~ N(0, Q), and readings H x + J border."""
    motion, size = steps.noises.shape[1], steps.defects.shape[1]
    by_noise, by_border = [np.zeros((size, size * EPOCHS))], [np.zeros((size, 1 + BORDER))]
    for k in range(EPOCHS):
        transition, push = (
            block_diag(steps.transitions[k], np.diag(steps.decays[k, steps.transitions.shape[1] - motion :])),
            np.zeros((size, 1 + BORDER)),
        )
        push[:, 0], push[:motion, 1 + steps.pushed_by] = steps.defects[k], steps.pushes[k]
        by_noise.append(transition @ by_noise[-1] + np.eye(size, size * EPOCHS, size * k))
        by_border.append(transition @ by_border[-1] + push)
    noise = block_diag(
        *(block_diag(q, np.diag(d)) for q, d in zip(steps.noises, steps.drift_noises, strict=True))
    )
    h, j = np.zeros((ROWS, size * EPOCHS)), np.zeros((ROWS, 1 + BORDER))
    for r, (k, places, entries) in enumerate(
        zip(epochs, rows.places[rows.channels], rows.jacobians.reshape(-1, 9), strict=True)
    ):
        h[r, size * k + places[:5]], j[r, 1 + places[5:]] = entries[:5], entries[5:]
    a, b = np.concatenate(by_noise[1:]), np.concatenate(by_border[1:])
    misses = h @ b + j
    misses[:, 0] -= rows.residuals
    return a, b, noise, h, misses


def forward(steps, rows, basis):
    size, width = steps.defects.shape[1], basis.shape[1]
    table = aligned(size, width)
    out = Filtered(
        aligned(ROWS, width),
        np.empty(ROWS),
        aligned(EPOCHS, size, whole_lines(size + 1)),
        aligned(EPOCHS, 3, width),
    )
    sweep_forward(table, steps, rows, basis, out, scratch_for(table, rows))
    return out


@pytest.mark.parametrize(("motion", "driving"), [(6, 0), (9, 0), (9, 1)])
@pytest.mark.parametrize("torque_noise", [0.3, 0.0])
def test_the_sweeps_solve_the_dense_least_squares_problem(motion, driving, torque_noise):
    steps, rows, epochs = problem(motion, torque_noise, driving)
    size, (a, b, noise, h, misses) = motion + DRIFTS, dense(steps, rows, epochs)
    width, prior = padded_width(size + 1 + BORDER), a @ noise @ a.T
    weight = np.linalg.inv(h @ prior @ h.T + np.diag(rows.variances))
    first = forward(steps, rows, np.empty((0, width)))
    innovations = first.whitened[:, size : size + 1 + BORDER]
    normal = innovations.T @ innovations
    assert_allclose(normal, misses.T @ weight @ misses, atol=1e-8)
    assert 2 * np.log(first.sigmas).sum() == pytest.approx(-np.linalg.slogdet(weight)[1])

    covariance = np.linalg.inv(normal[1:, 1:] + np.eye(BORDER))
    step, basis = -covariance @ normal[1:, 0], aligned(BORDER, width)
    basis[:, size], basis[:, size + 1 : size + 1 + BORDER] = step, np.linalg.cholesky(covariance)
    shapes = (size,), (3, 3), (size,), (motion, motion), (DRIFTS,)
    found, table = (
        Smoothed(*(np.empty((EPOCHS, *one)) for one in shapes), np.empty((ROWS, 5))),
        aligned(size, width),
    )
    sweep_backward(table, steps, rows, forward(steps, rows, basis), found, scratch_for(table, rows))

    gain = prior @ h.T @ weight
    response, conditional = b - gain @ misses, prior - gain @ h @ prior
    whole = (conditional + response[:, 1:] @ covariance @ response[:, 1:].T).reshape(
        EPOCHS, size, EPOCHS, size
    )
    assert_allclose(found.corrections.ravel(), response @ np.r_[1, step], atol=1e-8)
    assert_allclose(found.covariances, np.einsum("kikj->kij", whole)[:, :3, :3], atol=1e-8)
    scores, by_border = -weight @ misses @ np.r_[1, step], weight @ misses[:, 1:]
    of_scores = weight - by_border @ covariance @ by_border.T
    assert_allclose(found.scores[:, :2].T, [scores, np.diag(of_scores)], atol=1e-8)
    leverages = (h @ conditional).reshape(ROWS, EPOCHS, size)[np.arange(ROWS), epochs, 3:6] / rows.variances[
        :, None
    ]
    assert_allclose(found.scores[:, 2:], leverages, atol=1e-8)
    assert_allclose(found.adjoints.ravel(), (h @ a).T @ scores, atol=1e-8)
    informations = np.einsum("kikj->kij", ((h @ a).T @ of_scores @ h @ a).reshape(EPOCHS, size, EPOCHS, size))
    assert_allclose(found.informations, informations[:, :motion, :motion], atol=1e-8)
    assert_allclose(found.drift_informations, np.einsum("kii->ki", informations)[:, motion:], atol=1e-8)
