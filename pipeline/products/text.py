"""A user's text, for formats that hold only plain ASCII."""

import re
import unicodedata


def plain_ascii(text: str) -> str:
    """One short line of printable ASCII."""
    letters = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
    return re.sub(r"[^!-~]+", " ", letters).strip()[:100] or "UNKNOWN"


def identifier(text: str) -> str:
    """Letters, digits and underscores."""
    return re.sub(r"[^A-Za-z0-9]+", "_", plain_ascii(text)).strip("_") or "UNKNOWN"
