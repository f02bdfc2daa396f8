"""The choice between kMC and kPS for the random alloy."""

from markovgraph.models.alloy.base import Alloy


def faster_method(alloy: Alloy) -> str:
    """Name the method that reaches a given error sooner."""
    rates = sorted(alloy.rate_array[(alloy.count_array > 0) & (alloy.rate_array > 0)])
    return "kps" if len(rates) > 1 and rates[-1] > 30 * rates[-2] else "kmc"
