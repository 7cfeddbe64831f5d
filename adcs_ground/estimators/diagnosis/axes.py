"""Swapped, mirrored and turned axes, and the order of the cells.

One measured direction leaves the attitude only a roll about that direction. At the best roll, every other
sensor's readings must fit, and that tests their axes with no attitude.
"""

from collections.abc import Sequence
from itertools import combinations, permutations, product

import numpy as np

from adcs_ground import constants as const
from adcs_ground.arrays import Floats
from adcs_ground.estimators.diagnosis.changes import Change, setting
from adcs_ground.estimators.diagnosis.channels import flat_channels
from adcs_ground.estimators.preparation.angles import directions_at
from adcs_ground.observations import Observations
from adcs_ground.rotations import dot, from_rotvec, norm, perpendiculars, to_matrix, unit
from adcs_ground.sensors.base import Sensor
from adcs_ground.sensors.model import Reads

SWAPS = sorted(
    (
        np.eye(3)[list(order)] * signs
        for order in permutations(range(3))
        for signs in product((1, -1), repeat=3)
    ),
    key=lambda matrix: np.count_nonzero(np.diag(matrix) != 1),
)
"""The 48 ways to swap and mirror three axes: the identity first, then by the number of axes changed."""
_ROLLS = np.linspace(0, 2 * np.pi, 48, endpoint=False)  # the nearest is within 4°
_SAMPLES = 120  # four times `LEAST_SAMPLES`: it bounds the work, as each is tried at every roll
_WORST = 0.5  # a residual of a unit vector, or of full sunlight, beyond which all count the same
_FLOOR = 0.05**2  # the misfit that the grid of rolls and a first calibration leave


def axes_change(sensor: Sensor, turn: Floats) -> list[Change]:
    """None for a turn that an alignment covers. A turn that is as near to a swap is taken to be that swap."""
    nearest = max(SWAPS, key=lambda swap: np.sum(swap * turn))
    if is_swap := np.linalg.norm(nearest - turn, 2) < const.MISALIGNED:
        turn = nearest
    if turn is SWAPS[0]:
        return []
    how = "some are swapped or mirrored" if is_swap else "it is mounted at another angle"
    cause = f"the axes of {sensor.name} are not as stated: {how}"
    return [Change("axes", sensor.name, cause, f"Write {setting(sensor.turned(turn))}.", turn=turn)]


class Rolling:
    """One sensor's readings, with its references in body axes at every roll about the measured field."""

    def __init__(self, observations: Observations, field: Sensor, sensor: Sensor) -> None:
        self.sensor, references = sensor, observations.references[observations.epochs_of(sensor)]
        groups, field_body = sensor.projections(references), directions_at(field, sensor.times)
        is_read = np.any([np.isfinite(group.values).any(axis=1) for group in groups], axis=0)
        rows = np.flatnonzero(is_read & np.isfinite(field_body[:, 0]))
        rows = rows[:: 1 + len(rows) // _SAMPLES]
        self.is_tested = len(rows) >= const.LEAST_SAMPLES
        along_body, along_gcrf = unit(field_body[rows]), unit(references.field_gcrf[rows])
        across_body, across_gcrf = (
            np.stack(perpendiculars(along), axis=1) for along in (along_body, along_gcrf)
        )
        self._groups, self._linear_turns = [], list[Floats]()
        for group in groups:
            size = norm(group.reference_gcrf[rows]) + 1e-300
            reference = group.reference_gcrf[rows] / size[:, None]
            radius = norm(np.einsum("nij,nj->ni", across_gcrf, reference))
            angles = np.arctan2(*np.einsum("nij,nj->in", across_gcrf, reference)[::-1])[:, None] + _ROLLS
            around = np.stack([np.cos(angles), np.sin(angles)], axis=-1) @ across_body * radius[:, None, None]
            body = around + (along_body * dot(along_gcrf, reference)[:, None])[:, None]
            values = group.values[rows] / size[:, None]
            if group.reads == Reads.VECTOR and len(group.axes) == 3 and self.is_tested:
                # The cosine of a whole direction's angle to the field is linear in the turn.
                design = along_body[:, :, None] * np.nan_to_num(values @ group.axes)[:, None]
                matrix = np.linalg.lstsq(design.reshape(-1, 9), dot(along_gcrf, reference), rcond=_FLOOR)[0]
                left, _, right = np.linalg.svd(matrix.reshape(3, 3))
                self._linear_turns.append(left @ right)
            self._groups.append((group, body.astype(np.float32), values[:, None].astype(np.float32)))

    def misfit(self, turn: Floats = SWAPS[0], order: Sequence[int] = (), dead: Sequence[str] = ()) -> float:
        squares = 0.0
        for group, body, values in self._groups:
            predicted = body @ (turn @ group.axes[list(order) or slice(None)].T).astype(np.float32)
            left = values - (predicted.clip(min=0) if group.reads == Reads.LIGHT else predicted)
            if dead:
                left[..., np.isin(self.sensor.channel_names, dead)] = 0
            squares = squares + np.einsum("nrc,nrc->nr", *[np.nan_to_num(left, copy=False)] * 2)
        return float(np.mean(np.min(squares, axis=1).clip(max=_WORST**2))) + _FLOOR

    def mends(self, share: float) -> list[list[Change]]:
        """As `Turning.mends`."""
        if share * (stated := self.misfit()) < _FLOOR:
            return [[]]
        sensor = self.sensor
        options = [(self.misfit(swap), axes_change(sensor, swap)) for swap in SWAPS]
        if sensor.has_scalar_channels:
            options += self._with_cells_changed([], range(sensor.width), ())
            _, first = min(options, key=lambda option: option[0])
            if first and first[0].turn is None:  # a second fault must be as clear as the first
                further = self._with_cells_changed(
                    first, first[0].order or range(sensor.width), first[0].dead
                )
                options += [(misfit / share, changes) for misfit, changes in further]
        least = min(misfit for misfit, _ in options)
        if least > 2 * _FLOOR and not sensor.has_scalar_channels:
            starts = [
                SWAPS[n] for n in np.argsort([misfit for misfit, _ in options])[:3]
            ] + self._linear_turns
            misfit, turn = min(map(self._best_near, starts), key=lambda pair: pair[0])
            if np.trace(turn) < 1 + 2 * np.cos(const.WRONG_BASIN):  # a fit's alignment takes a smaller turn
                options.append((misfit / share, axes_change(sensor, turn)))
                least = min(least, misfit / share)
        tied = sorted(
            (option for option in options if option[0] < const.TIED_MISFIT * least),
            key=lambda option: option[0],
        )
        return [changes for _, changes in tied] if least < share * stated else [[]]

    def _with_cells_changed(
        self, earlier: list[Change], order: Sequence[int], dead: tuple[str, ...]
    ) -> list[tuple[float, list[Change]]]:
        sensor, options = self.sensor, []
        for change in earlier:
            sensor = change.made_to(sensor) if change.order else sensor
        for first, second in combinations(range(sensor.width), 2):
            exchange = list(range(sensor.width))
            exchange[first], exchange[second] = second, first
            cause = (
                f"the channels {sensor.channel_names[first]} and {sensor.channel_names[second]} of "
                f"{sensor.name} are exchanged"
            )
            change = Change(
                "order",
                sensor.name,
                cause,
                f"Write {setting(sensor.reordered(exchange))}.",
                order=tuple(exchange),
            )
            options.append(
                (
                    self.misfit(order=[order[n] for n in exchange], dead=dead),
                    [change, *earlier] if dead else [*earlier, change],
                )
            )
        flat = (change for change in flat_channels(sensor) if change.dead != dead)
        return options + [
            (self.misfit(order=order, dead=dead + change.dead), [*earlier, change]) for change in flat
        ]

    def _best_near(self, swap: Floats) -> tuple[float, Floats]:
        from scipy.optimize import minimize

        def turned(rotvec: Floats) -> Floats:
            return to_matrix(from_rotvec(rotvec)) @ swap

        options = {"initial_simplex": 0.3 * np.eye(4, 3), "xatol": 0.01, "fatol": _FLOOR / 100, "maxfev": 80}
        found = minimize(
            lambda rotvec: self.misfit(turned(rotvec)), np.zeros(3), method="Nelder-Mead", options=options
        )
        return float(found.fun), turned(found.x)
