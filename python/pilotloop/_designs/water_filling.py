import numpy as np

from .._checks import Array


def water_fill(widths: Array, floors: Array, budget: float) -> Array:
    """Powers max(widths * level - floors, 0) that sum to `budget`. floors / widths must rise."""
    heights = floors / widths
    heights = heights - heights[0]  # or a high floor would swallow a small budget in rounding
    levels = (budget + np.cumsum(widths * heights)) / np.cumsum(widths)
    return widths * np.maximum(levels.min() - heights, 0)
