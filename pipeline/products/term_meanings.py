"""What each calibration term means, and which axes it is in, for those who read the products."""

from dataclasses import dataclass

from adcs_ground.sensors.magnetometer import STRAY_FIELD

_BODY = "body axes"
_STATED = "the sensor's axes after to_body"
_DRIFT = "_drift"


@dataclass(frozen=True)
class Meaning:
    words: str
    axes: str | None = None
    """None for a term that is not a vector or a matrix."""
    is_factor: bool = False
    """It is stored as a factor less 1. Of a matrix, that holds for the diagonal."""

    def shown(self, label: str, value: float) -> float:
        """The value of the component `label` as a person expects it: a gain of 0.03 is 1.03."""
        return value + (self.is_factor and (self.axes is None or label in ("xx", "yy", "zz")))


_MEANINGS = {
    "bias": Meaning("What the sensor reads for a true zero.", _STATED),
    "bias_per_degree": Meaning("The bias's change for each unit of temperature.", _STATED),
    "bias_steps": Meaning("The rms of the sudden changes of the bias."),
    "reference_temperature": Meaning("The temperature at which the bias holds."),
    "stretch": Meaning("The symmetric matrix that multiplies the true vector.", _STATED, is_factor=True),
    "alignment": Meaning("The rotation vector from the body's axes to the sensor's, after to_body.", _BODY),
    "delay": Meaning("How much older a reading is than its tag."),
    "tag_error": Meaning("The rms by which a time tag differs from the moment of its readings."),
    "full_scale": Meaning("The reading in full Sun that the gains multiply."),
    "gain": Meaning("Each cell's reading in full Sun, over the full scale.", is_factor=True),
    "common_gain": Meaning("The rms of a change of gain that all the cells share."),
    "dark": Meaning("Each cell's reading in the dark."),
    "normal_error": Meaning(
        "Each normal's tilt. The correction gives the normals.", "two axes across the normal"
    ),
    "response": Meaning("The coefficients of the departure from the cosine law."),
    "warming": Meaning("The change of gain for recent sunlight, over each time."),
    "cloud": Meaning("The Earth's albedo, over the stated one.", is_factor=True),
    "cloud_tilt": Meaning("The rms of the albedo's slope across the Earth's disc."),
    "cloud_patches": Meaning("The rms of the albedo's smaller patterns."),
    "height_error": Meaning("The height of the sensed horizon, above the stated one."),
    "inertia_ratios": Meaning("The inertia's shape, relative to the stated one.", _BODY, is_factor=True),
    "inertia_scale": Meaning("The inertia's size, over the stated one.", is_factor=True),
    "dipole": Meaning("The spacecraft's magnetic dipole, beyond any stated magnet.", _BODY),
    "field_error": Meaning("The rms of the field's changing difference from IGRF."),
    "ring_current": Meaning("The field's steady difference from IGRF.", "GCRF"),
    "auroral_error": Meaning("The rms of the auroral currents' field."),
    "along_track": Meaning("How far the spacecraft is ahead of its orbit."),
}


def meaning_of(term: str) -> Meaning:
    """The meaning of the term with this name. A term of a user's own sensor type has no words."""
    if term.startswith(STRAY_FIELD):
        return Meaning("The field for one unit of each current.", _STATED)
    if term.endswith(_DRIFT):
        return Meaning(f"The rms by which the {term.removesuffix(_DRIFT).replace('_', ' ')} wanders.")
    return _MEANINGS.get(term, Meaning(""))
