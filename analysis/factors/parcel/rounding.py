"""How much error a sensor's rounding leaves after averaging."""

import numpy as np

_DITHER = np.linspace(0, 1, 101)
_HARMONICS = np.arange(1, 200)[:, None]
# The mean square difference of two roundings of one value, for noise of _DITHER steps; from the sawtooth's series.
_JITTER = 2 * _DITHER**2 + ((1 - np.exp(-((2 * np.pi * _HARMONICS * _DITHER) ** 2))) / (np.pi * _HARMONICS) ** 2).sum(0)


def rounding_amplitude(values: np.ndarray, step: float) -> float:
    """Rounding adds a sawtooth in the true value, which noise wears down by exp(-2 pi^2 (noise/step)^2). It
    repeats whenever the level does, so neither averaging nor the scatter between days reveals it.
    """
    known = values[np.isfinite(values)]
    if not step or len(known) < 30:
        return 0.0
    dither = np.interp(np.mean(np.diff(known) ** 2) / step**2, _JITTER, _DITHER)
    return float(step / np.pi * np.exp(-2 * (np.pi * dither) ** 2))


def rounding_errors(values: np.ndarray, step: float, amplitude: float) -> list[np.ndarray]:
    """Two series, a quarter period apart, of the size that the rounding error can have at these levels."""
    if not amplitude:
        return [np.zeros(len(values))] * 2
    known, window = np.isfinite(values), np.hanning(23)
    level = np.convolve(np.nan_to_num(values), window, "same") / np.maximum(np.convolve(known, window, "same"), 1e-9)
    return [amplitude * np.sin(2 * np.pi * level / step + phase) for phase in (0, np.pi / 2)]
