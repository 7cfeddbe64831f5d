"""What must hold between the figures and the sentences of any verdict, read as a user would read them."""

import re

NUMBER = r"([\d.]+(?:e[+-]\d+)?)"


def contradictions(result):
    """A sentence for each way in which a validation contradicts itself."""
    text, found = " ".join(result.reasons), []
    if re.search(r"\b(nan|inf)\b", text):
        found.append("A figure is no number.")
    if result.rms_deg is None:
        return found
    for size in re.findall(rf"(?:by up to|as much as) {NUMBER}°", text):
        if float(size) > round(result.max_deg, 1):
            found.append(f"A divergence or an outlier of {size}° is over the largest error.")
    for size in re.findall(rf"Read that way, its error is {NUMBER}° rms", text):
        if float(size) > float(f"{result.rms_deg:.3g}"):
            found.append(f"The advice raises the rms error to {size}°.")
    for advised, declared in re.findall(rf"\({NUMBER}° in the median, against {NUMBER}°\)", text):
        if float(advised) > float(declared):
            found.append(f"The advice raises the median error to {advised}°.")
    for name in ("rms_deg", "residual_rms_deg", "unexplained_deg"):
        if (getattr(result, name) or 0) > result.max_deg * (1 + 1e-9):
            found.append(f"{name} is over the largest error.")
    if {"lag", "mounting", "reference"} & set(result.findings) and (
        result.unexplained_deg or 0
    ) > result.rms_deg:
        found.append("The explanation raises the error.")
    for size in re.findall(rf"drifts by {NUMBER}°", text):
        if float(size) > 2 * result.max_deg + 0.1:
            found.append(f"A drift of {size}° is over twice the largest error.")
    constants = re.findall(rf"by (?:a constant )?{NUMBER} ± {NUMBER}°", text)
    if len(constants) == 1 and "time tags" not in text and float(constants[0][0]) > result.max_deg + 0.01:
        found.append("A constant rotation is over the largest error.")
    return found
