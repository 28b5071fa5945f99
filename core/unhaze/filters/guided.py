"""The guided filter (He, Sun and Tang 2013), with a grey guide."""

import numpy as np

from unhaze.filters.box import box_means
from unhaze.sources import Mask, Plane


def guided(
    plane: Plane, guide: Plane, size: int, epsilon: float, valid: Mask | None = None
) -> Plane:
    """Smooth `plane` except across the edges of `guide`. Its reach is 2·(size // 2)."""
    slope, offset = guided_coefficients(plane, guide, size, epsilon, valid)
    slope *= guide
    slope += offset
    return slope


def guided_coefficients(
    plane: Plane, guide: Plane, size: int, epsilon: float, valid: Mask | None = None
) -> tuple[Plane, Plane]:
    """The smooth maps a and b for which a·guide + b is the filtered plane."""
    mean = box_means(size, valid)
    mean_guide, mean_plane = mean(guide), mean(plane)
    variance = mean(guide * guide)
    variance -= mean_guide * mean_guide
    np.maximum(variance, np.float32(0), out=variance)
    variance += np.float32(epsilon)
    slope = mean(guide * plane)
    slope -= mean_guide * mean_plane
    slope /= variance
    mean_plane -= slope * mean_guide
    return mean(slope), mean(mean_plane)
