"""Colours and number formats shared by drawings and figures."""

import colorsys
import math

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
BLUE, VERMILION, GREEN, ORANGE = "#0072b2", "#d55e00", "#009e73", "#e69f00"
PURPLE, SKY, YELLOW, BLACK = "#cc79a7", "#56b4e9", "#f0e442", "#000000"
CATEGORIES = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, YELLOW, BLACK)

STABLE = "#a6d4f2"
SADDLE = VERMILION
TRANSIENT = "#ffffff"
TRAP = "#fae3b4"
NO_VALUE = "#d9d9d9"

# Paul Tol's nine muted colours, which are as safe.
_SETS = ["332288", "cc6677", "117733", "ddcc77", "88ccee", "882255", "44aa99", "999933", "aa4499"]

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def set_color(number: int) -> str:
    """Return the colour of one of any number of sets."""
    if number < len(_SETS):
        return f"#{_SETS[number]}"
    channels = colorsys.hls_to_rgb(0.618 * number % 1, 0.4 + 0.1 * (number % 3), 0.7)
    return "#" + "".join(f"{round(255 * channel):02x}" for channel in channels)


def tint(color: str) -> str:
    """Mix a colour with three parts of white."""
    channels = (int(color[start : start + 2], 16) for start in (1, 3, 5))
    return "#" + "".join(f"{(channel + 3 * 255) // 4:02x}" for channel in channels)


def number_text(value: float, digits: int = 3) -> str:
    """Format a number as a paper would: 0.25, 300, 10⁵ or 2×10⁻⁷."""
    if not math.isfinite(value):
        return str(value)
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    if -3 < int(exponent) < 4:
        return f"{float(f'{mantissa}e{exponent}'):g}".replace("-", "−")
    factor = f"{float(mantissa):g}×".replace("-", "−")
    return ("" if factor == "1×" else factor) + "10" + str(int(exponent)).translate(_SUPERSCRIPTS)
