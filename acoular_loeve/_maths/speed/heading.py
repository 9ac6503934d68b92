"""A first guess of the track's axis, from the spectrum of the beams over space and time.

A pattern that moves at the velocity v, B(x, τ) = b(x − v τ), has all its power on the plane
ω = −k·v. The sum over that plane is the energy of the map that moves with it, for any number of
sources, and one FFT gives it for all headings.
"""

import numpy as np
from scipy import fft

from acoular_loeve._base.threads import parallel_map
from acoular_loeve._maths.numerics.phasors import squared, unit_wave

from .search import BeamHistory

#: Points along each side of the square that is transformed, which reaches 45° from the axis.
_POINTS = 40
#: Trial axes in half a turn. Their step of 3° keeps the ends of a path within the beam.
_AXES = 60
#: A wave number loses its equal vote below this fraction of the mean power, or the noise of empty
#: ones points to false axes.
_FAINT = 0.01


def likeliest_axis(beams: BeamHistory) -> float:
    """Find the angle from x towards y, within ±π/2, along which the beams' pattern moves."""
    side = beams.side
    count = fft.next_fast_len(2 * len(beams.times))
    omega = 2 * np.pi * fft.fftfreq(count, beams.times[1] - beams.times[0])
    offsets, step = np.linspace(-side.depth, side.depth, _POINTS, retstep=True)
    rows = np.abs(np.subtract.outer(side.centre[1] + offsets, beams.foci[:, 0, 1])).argmin(axis=1)
    x = beams.foci[rows, None, :, 0] - side.centre[0]
    columns = np.abs(x - offsets[:, None]).argmin(axis=2)
    foci = rows[:, None], columns
    taper = np.cos(np.pi / 2 * np.minimum(np.hypot.outer(offsets, offsets) / side.depth, 1))
    scores = beams.scores.transpose(0, 2, 1)[foci] * taper[..., None].astype(np.float32)
    spectra = fft.fft(scores - scores.mean(axis=2, keepdims=True), count)
    spectra *= unit_wave(beams.travel[foci][..., None] * omega)  # from arrival to emission
    spectra = fft.fft(spectra, axis=0, overwrite_x=True)[1 : _POINTS // 2]
    spectrum = squared(fft.fft(spectra, axis=1)).reshape(-1, count)
    # Each wave number gets an equal vote, or the widest beams would decide alone.
    mean = spectrum.mean(axis=1, keepdims=True)
    spectrum = (spectrum - mean) / (mean + _FAINT * mean.mean() + 1e-30)
    k = 2 * np.pi * fft.fftfreq(_POINTS, step)
    k_y, k_x = (part.ravel() for part in np.meshgrid(k[1 : _POINTS // 2], k, indexing="ij"))
    # From one step in the window to a tenth of the view in a frame, 10 % apart.
    speeds = np.exp(np.arange(np.log(step * omega[1] / np.pi), np.log(omega.max() * step), 0.1))
    velocities = np.concatenate([speeds, -speeds])
    angles = np.pi * (np.arange(_AXES) / _AXES - 0.5)

    def energy(angle: float) -> float:
        along = k_x * np.cos(angle) + k_y * np.sin(angle)
        turns = np.outer(along / (-omega[1] * count), velocities) + 0.5 / count
        lines = ((turns - np.floor(turns)) * count).astype(np.int32)
        lines += np.arange(len(along), dtype=np.int32)[:, None] * count
        return spectrum.take(lines, mode="clip").sum(axis=0).max()

    return float(angles[np.argmax(parallel_map(energy, angles))])
