"""Every estimator that applies, side by side."""

from pipeline.compare.page import as_text, write_comparison
from pipeline.compare.running import Comparison, compare

__all__ = ["Comparison", "as_text", "compare", "write_comparison"]
