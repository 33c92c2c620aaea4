"""The volume of a ball, for the chance that random phases land within a distance of a match."""

import math


def log_ball(dimensions: int, radius: float) -> float:
    return dimensions * math.log(math.sqrt(math.pi) * radius) - math.lgamma(dimensions / 2 + 1)
