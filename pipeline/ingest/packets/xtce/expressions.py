"""XTCE's conditions, sizes and calibrators, evaluated for many packets at once."""

import operator
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, Protocol
from xml.etree.ElementTree import Element

import numpy as np

from adcs_ground.arrays import Floats, Mask
from pipeline.ingest.packets.xtce.document import Unsupported, attribute, children, is_true, number

_COMPARISONS = {
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
_COMPARISONS |= {
    "eq": operator.eq,
    "neq": operator.ne,
    "lt": operator.lt,
    "leq": operator.le,
    "gt": operator.gt,
    "geq": operator.ge,
}
_BINARY: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "%": np.fmod,
    "^": np.power,
}
_BINARY |= {"min": np.minimum, "max": np.maximum}
_UNARY: dict[str, Callable[..., Any]] = {
    "ln": np.log,
    "log": np.log10,
    "e^x": np.exp,
    "1/x": np.reciprocal,
    "abs": np.abs,
}
_UNARY |= {
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
}


class Absent(Unsupported):
    """A parameter that this packet does not have, or is too short for."""


class Undecided(Exception):
    """It depends on bytes that are not known."""


class Values(Protocol):
    """The parameters of some packets that have one layout so far."""

    def __len__(self) -> int: ...

    def value(self, reference: Element, system: str) -> np.ndarray:
        """(N,), of the parameter that an element with `parameterRef` names."""

    def literal(self, reference: Element, system: str, text: str) -> tuple[np.ndarray, Any]:
        """That parameter and a value written for it, in forms that can be compared."""


def holds(element: Element, values: Values, system: str) -> Mask:
    """(N,), for anything that holds comparisons. All must hold, except within `ORedConditions`."""
    if element.tag == "Comparison":
        pair = values.literal(element, system, element.get("value", ""))
        return _compared(element.get("comparisonOperator", "=="), *pair)
    if element.tag == "Condition":
        first, *second = element.findall("ParameterInstanceRef") or [element]
        if second:
            pair = values.value(first, system), values.value(second[0], system)
        else:
            pair = values.literal(first, system, element.findtext("Value", ""))
        return _compared(element.findtext("ComparisonOperator", "=="), *pair)
    if element.tag not in (
        "RestrictionCriteria",
        "IncludeCondition",
        "ValidityCondition",
        "ContextMatch",
        "DiscreteLookup",
        "ComparisonList",
        "BooleanExpression",
        "ANDedConditions",
        "ORedConditions",
    ):
        raise Unsupported.use_of(element.tag)
    parts = [partial(holds, child, values, system) for child in children(element)]
    return (
        _any_is(True, parts, len(values))
        if element.tag == "ORedConditions"
        else ~_any_is(False, parts, len(values))
    )


def _any_is(settling: bool, parts: Iterable[Callable[[], Mask]], count: int) -> Mask:
    """A part that cannot be evaluated does not matter if the others settle every packet."""
    settled, trouble = np.zeros(count, dtype=bool), None
    for part in parts:
        try:
            settled |= part() == settling
        except (Unsupported, Undecided) as error:
            trouble = trouble or error
        if settled.all():
            return settled
    if trouble:
        raise trouble
    return settled


def _compared(sign: str, left: np.ndarray, right: Any) -> Mask:
    if sign.strip() not in _COMPARISONS:
        raise Unsupported.use_of(f"the comparison '{sign}'")
    with np.errstate(invalid="ignore"):
        return np.asarray(_COMPARISONS[sign.strip()](left, right), dtype=bool)


def whole_numbers(element: Element | None, values: Values, system: str) -> Floats:
    """(N,), of an element that holds a fixed, dynamic or looked-up number. NaN where no lookup matches."""
    if element is None:
        raise Unsupported.fault("a size, a count or an index is missing")
    if (fixed := element.find("FixedValue")) is not None:
        return np.full(1, float(number(fixed.text, f"FixedValue of {element.tag}")))
    if (reference := element.find("DynamicValue/ParameterInstanceRef")) is not None:
        line = element.find("DynamicValue/LinearAdjustment")
        slope, intercept = (
            (1, 0) if line is None else (attribute(line, "slope", 1), attribute(line, "intercept", 0))
        )
        return np.trunc(_as_numbers(values.value(reference, system)) * slope + intercept)
    lookups = element.findall("DiscreteLookupList/DiscreteLookup")
    if not lookups:
        raise Unsupported.fault(f"{element.tag} has no value")
    return np.select(
        [holds(lookup, values, system) for lookup in lookups],
        [float(attribute(lookup, "value")) for lookup in lookups],
        np.nan,
    )


def _as_numbers(values: np.ndarray) -> Floats:
    if values.dtype.kind not in "biuf":
        raise Unsupported.fault("it calculates with a parameter that is not a number")
    return values.astype(float)


def calibrated(raw: np.ndarray, encoding: Element, values: Values, system: str) -> np.ndarray:
    """By the first context calibrator that matches, or else the default one, or else as it is."""
    default = encoding.find("DefaultCalibrator")
    result = raw if default is None else _by_calibrator(raw, default, values, system)
    for context in reversed(encoding.findall("ContextCalibratorList/ContextCalibrator")):
        match, calibrator = context.find("ContextMatch"), context.find("Calibrator")
        if match is None or calibrator is None:
            raise Unsupported.fault("a ContextCalibrator lacks its ContextMatch or its Calibrator")
        applies = for_each_element(holds(match, values, system), raw)
        result = np.where(applies, _by_calibrator(raw, calibrator, values, system), result)
    return result


def for_each_element(by_packet: np.ndarray, raw: np.ndarray) -> np.ndarray:
    """(N,) as something that broadcasts against an array parameter's (N, ...)."""
    return by_packet.reshape(-1, *[1] * (raw.ndim - 1))


def _by_calibrator(raw: np.ndarray, holder: Element, values: Values, system: str) -> Floats:
    x = raw.astype(float)
    for calibrator in children(holder):
        if calibrator.tag == "SplineCalibrator":
            return _on_spline(x, calibrator)
        if calibrator.tag == "MathOperationCalibrator":
            return _calculated(x, calibrator, values, system)
        terms = (
            attribute(term, "coefficient") * x ** attribute(term, "exponent")
            for term in calibrator.iter("Term")
        )
        return sum(terms, np.zeros_like(x))
    return x


def _on_spline(x: Floats, spline: Element) -> Floats:
    """Order 1, the schema's default, joins the points with lines; order 0 holds each until the next."""
    order = attribute(spline, "order", 1)
    points = sorted(
        (attribute(point, "raw"), attribute(point, "calibrated"), attribute(point, "order", order))
        for point in spline.iter("SplinePoint")
    )
    if len(points) < 2:
        raise Unsupported.fault("a SplineCalibrator has fewer than two points")
    knots, heights, orders = np.array(points, dtype=float).T
    if not np.isin(orders, (0, 1)).all():
        raise Unsupported.use_of(f"a SplineCalibrator of order {orders.max():g}")
    piece = np.clip(np.searchsorted(knots, x, side="right") - 1, 0, len(knots) - 2)
    slopes = np.diff(heights) / np.diff(knots) * orders[:-1]
    y = heights[piece] + slopes[piece] * (x - knots[piece])
    y = np.where(x >= knots[-1], heights[-1] + slopes[-1] * (x - knots[-1]), y)
    return (
        y if is_true(spline, "extrapolate", False) else np.where((x < knots[0]) | (x > knots[-1]), np.nan, y)
    )


def _calculated(x: Floats, calibrator: Element, values: Values, system: str) -> Floats:
    """The operands and operators are in postfix order."""
    stack: list[Floats] = []
    for step in children(calibrator):
        sign = (step.text or "").strip()
        if step.tag == "ThisParameterOperand":
            stack.append(x)
        elif step.tag == "ValueOperand":
            stack.append(np.full_like(x, number(sign, "ValueOperand")))
        elif step.tag == "ParameterInstanceRefOperand":
            stack.append(for_each_element(_as_numbers(values.value(step, system)), x) + np.zeros_like(x))
        elif sign not in _UNARY | _BINARY:
            raise Unsupported.use_of(f"the operator '{sign}' of a MathOperationCalibrator")
        elif len(stack) < (count := 1 if sign in _UNARY else 2):
            raise Unsupported.fault(f"the operator '{sign}' of a MathOperationCalibrator lacks an operand")
        else:
            stack[-count:] = [(_UNARY | _BINARY)[sign](*stack[-count:])]
    if len(stack) != 1:
        raise Unsupported.fault("a MathOperationCalibrator does not end with one value")
    return stack[0]
