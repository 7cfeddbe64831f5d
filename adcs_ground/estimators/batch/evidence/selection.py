"""Drop the flaws that the data show to be absent, so that they cost neither accuracy nor time. Equation (34).

A flaw is dropped only if the data both bound it well below its usual size, and fit hardly better with it. A
flaw that the data cannot see stays in the model at its prior, and so in the sigma.
"""

from dataclasses import replace

import numpy as np

from adcs_ground import constants as const
from adcs_ground.estimators.batch.model.estimate import Fit
from adcs_ground.estimators.batch.model.linearisation import Linearisation
from adcs_ground.estimators.batch.model.objective import Objective
from adcs_ground.estimators.batch.model.priors import HELD, Priors
from adcs_ground.estimators.batch.model.problem import SMOOTH_TORQUE, Key
from adcs_ground.estimators.batch.smoother.passes import Reduction


def without_absent_terms(fit: Fit, linearisation: Linearisation) -> Fit:
    if not fit.arcs:
        return fit
    constants, drifts = _absent_constants(fit), _absent_drifts(fit, linearisation)
    problem = replace(fit.problem, dropped=fit.problem.dropped | constants | drifts)
    return replace(
        fit,
        problem=problem,
        constants={key: value for key, value in fit.constants.items() if key not in constants},
    )


def _absent_constants(fit: Fit) -> set[Key]:
    priors, factors, absent = Priors.of(fit.problem), fit.prior_factors, set[Key]()
    normal, constants = fit.normal, fit.problem.packed(fit.constants)
    for key in priors.factor_limits:
        if factors.get(key, 1.0) < const.BOUNDED_SHARE:
            held = {**factors, **dict.fromkeys(absent, HELD)}
            with_it, without = (
                priors.posterior(normal, constants, own).cost for own in (held, held | {key: HELD})
            )
            absent |= {key} if without < with_it + const.TERM_EVIDENCE else set()
    return absent


def _absent_drifts(fit: Fit, linearisation: Linearisation) -> set[Key]:
    doubtful = [
        key
        for key, slot in fit.problem.drift_slots.items()
        if slot.term.optional and _relative_size(fit, key) < const.BOUNDED_SHARE
    ]
    doubtful += [SMOOTH_TORQUE] * (fit.problem.motion_states > 6 and _relative_size(fit, SMOOTH_TORQUE) < 1)
    blocks, absent = linearisation.blocks(fit) if doubtful else [], set[Key]()

    def evidence(trial: Fit) -> float:
        reduction = Reduction(Objective(trial, blocks), trial, blocks)
        return reduction.evidence if reduction.is_finite.all() else np.inf

    cost = evidence(fit) if doubtful else 0.0
    for key in doubtful:
        if (cost_without := evidence(trial := _silenced(fit, key))) < cost + const.TERM_EVIDENCE:
            fit, cost, absent = trial, cost_without, absent | {key}
    return absent


def _relative_size(fit: Fit, key: Key) -> float:
    """A drift's fitted sigma over its usual one."""
    profiles = [arc.variances.profiles[key] for arc in fit.arcs if key in arc.variances.profiles]
    size = fit.component(key)
    return (float(np.sqrt(np.mean(np.concatenate(profiles)))) if profiles else size.value) / size.usual


def _silenced(fit: Fit, key: Key) -> Fit:
    """With next to no variance for one drift. The Jacobians then still hold."""
    size, arcs = fit.component(key), []
    for arc in fit.arcs:
        profiles = {
            own: profile * HELD ** (2 * (own == key)) for own, profile in arc.variances.profiles.items()
        }
        arcs.append(replace(arc, variances=replace(arc.variances, profiles=profiles)))
    return replace(
        fit, arcs=tuple(arcs), components={**fit.components, key: replace(size, value=HELD * size.value)}
    )
