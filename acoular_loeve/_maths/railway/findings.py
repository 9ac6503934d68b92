"""The wheels with a flat, a polygon or a squeal.

The rail carries a wheel's sound to its neighbours, and a beam on them hears it too. So the fit says
which wheel is to blame, since it has the rail's waves. That wheel's signal then has to show the
fault, and gives its figures.

Flat
    The wheel's N rises once in each turn. Its signal has impacts at the rate of rotation.
Polygon, squeal
    The wheel's g stands out in a band, against the train and against its own other bands. Its
    signal has a tone there. Up to some order of the rotation that is a polygon.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage, signal

from acoular_loeve._base.levels import level
from acoular_loeve._base.typing import Floats
from acoular_loeve._maths.covariance.tones import find_tones
from acoular_loeve._maths.numerics.phasors import phasor, squared

from .fit import BandFit, Train
from .frames import velocity_of
from .levels import BandSound
from .radiators import TrackGeometry

#: The rates that are tried, in units of that of a wheel of the given diameter. Wheels wear by 8 %.
_RATES = np.geomspace(0.85, 1.18, 330)
#: Impacts are looked for between these frequencies in Hz, by so many harmonics of their rate.
_IMPACT_BAND, _HARMONICS = (450.0, 4500.0), 12
#: A wheel is listened to if its N swings by this fraction, and has a flat if the harmonics of its
#: envelope are the second factor above the gaps between them. Healthy wheels reach 3.5.
_LEAST_SWING, _LEAST_IMPACTS = 0.12, 4.5
#: The dB by which a band has to stand out for a polygon, and for a squeal. A squeal needs more,
#: because a healthy wheel's modes are tones too.
_LEAST_POLYGON, _LEAST_SQUEAL = 5.0, 10.0
#: Shorter waves on the tread than those of this order are smoothed by the contact patch.
_HIGHEST_ORDER = 60
#: A wheel is to blame if it has this fraction of the fault of the worst source within the second
#: number of metres. With less, a neighbour is blamed for what the rail carries to it.
_BLAME, _NEIGHBOURHOOD = 0.4, 12.0


@dataclass(frozen=True)
class Finding:
    """A fault of one wheel. It is an indication for an inspection, and no diagnosis.

    Attributes
    ----------
    kind : {'flat', 'polygon', 'squeal'}
    axle : int
        An index into `RollingNoise.axles`.
    side : {'near', 'far'}
        The louder wheel of the axle. For a polygon's low tone that is little more than a guess.
    frequency : float
        In Hz: the rate of a flat's impacts, or the tone as it was emitted.
    order : float
        That frequency over the rate of rotation, which rests on the wheel's diameter. A polygon's
        is rounded to a whole number.
    excess : float
        The dB by which the axle exceeds the train's median: in the tone's band, or for a flat in
        the median band.
    order_uncertainty : float
        The half width of the order's 90 % interval, from that of the speed; 0 for a given speed.
        An error of the diameter comes on top. A polygon's is a whole number.
    """

    kind: str
    axle: int
    side: str
    frequency: float
    order: float
    excess: float
    order_uncertainty: float

    def __str__(self) -> str:
        margin = f" ± {self.order_uncertainty:.0f}" if self.order_uncertainty else ""
        figures = {
            "flat": f"on the {self.side} side, {self.frequency:.1f} impacts a second",
            "polygon": f"of order {self.order:.0f}{margin}, at {self.frequency:.0f} Hz",
            "squeal": f"on the {self.side} side, at {self.frequency:.0f} Hz",
        }
        return f"{self.kind} {figures[self.kind]}, {self.excess:+.0f} dB"


class Swings(NamedTuple):
    """How N changes as the wheels turn, summed over frames."""

    #: Σ (N − its expected share) e^(−2πiντ) at the `_RATES`, shape (sides, axles, rates), and Σ N.
    amplitudes: np.ndarray
    totals: Floats

    @classmethod
    def of(cls, fit: BandFit) -> "Swings":
        """Take them from the last step of a band's fit."""
        train, frames = fit.train, fit.frames
        observed, expected = fit.histories.reshape(2, 2, 2, *fit.histories.shape[2:]).sum(axis=2)
        observed = observed * (_IMPACT_BAND[0] < frames.freqs.mean())
        totals = observed.sum(axis=1)
        excess = observed - expected * (totals / expected.sum(axis=1).clip(1e-30))[:, None]
        rolled = frames.nodes.seen(train.motion, train.axles, frames.times)[0]
        turns = rolled[..., None] / (np.pi * fit.geometry.wheel_diameter) * _RATES
        return cls(np.einsum("sta,tar->sar", excess, phasor(turns)), totals)


def find_faults(
    train: Train,
    geometry: TrackGeometry,
    bands: Sequence[BandSound],
    swings: Sequence[Swings],
    sound_of: Callable[[Floats], Floats],
    rate: float,
) -> tuple[Finding, ...]:
    """Find the flats, polygons and squeals of a fitted `train`, in the order of its axles.

    `bands` and `swings` have one entry for each third octave: its fitted powers, and how those
    change during the pass. ``sound_of(position)`` returns the signal in Pa, sampled at `rate` Hz,
    of a point (3,) on the train.
    """
    speeds = np.abs(velocity_of(train.motion, train.passing_times(0.0)))[: len(train.axles)]
    rotations = speeds / np.pi / geometry.wheel_diameter
    powers = np.array([band.of_groups().sum(axis=0) for band in bands])
    excess = level(powers) - level(np.quantile(powers, 0.5, axis=1, keepdims=True, method="lower"))
    usual = np.median(excess, axis=0)
    x = np.append(train.axles, train.others[:, 0])
    is_near = np.abs(train.axles[:, None] - x) < _NEIGHBOURHOOD

    def listen(axle: int, side: int) -> Floats:
        return sound_of(np.array([train.axles[axle], geometry.hub_height, geometry.depths[side]]))

    def finding(kind: str, axle: int, side: int, f: float, decibels: float) -> Finding:
        error = np.nan_to_num(train.speed_uncertainty) / speeds[axle]
        orders = f / rotations[axle] * np.array([1, 1 - error, 1 + error])
        orders = orders.round() if kind == "polygon" else orders
        figures = f, orders[0], decibels, np.abs(orders - orders[0]).max()
        return Finding(kind, int(axle), ("near", "far")[side], *map(float, figures))

    found = []
    amplitudes, totals = (np.sum(each, axis=0) for each in zip(*swings, strict=True))
    depths = np.abs(amplitudes).max(axis=2) / totals.clip(1e-30)
    impacts = depths.max(axis=0) * 10 ** (usual / 10)
    is_worst = impacts > _BLAME * (is_near[:, : len(impacts)] * impacts).max(axis=1)
    for axle in np.flatnonzero(is_worst & (depths.max(axis=0) > _LEAST_SWING)).tolist():
        side = int(depths[:, axle].argmax())
        if f := _rate_of_impacts(listen(axle, side), rate, rotations[axle]):
            found.append(finding("flat", axle, side, f, usual[axle]))

    peaks = excess - usual.clip(0)
    added = np.hstack([powers * (1 - 10 ** (-peaks / 10)), [band.shares[2:] for band in bands]])
    is_worst = added[:, : len(usual)] > _BLAME * (is_near * added[:, None]).max(axis=2)
    for axle in np.flatnonzero((is_worst & (peaks > _LEAST_POLYGON)).any(axis=0)).tolist():
        own = np.where(is_worst[:, axle], peaks[:, axle], 0)
        side = int(bands[int(own.argmax())].of_groups()[:, axle].reshape(2, 2).sum(axis=1).argmax())
        kinds: dict[str, Finding] = {}
        for f, fundamental in _tones(listen(axle, side), rate):
            kind = "polygon" if fundamental / rotations[axle] < _HIGHEST_ORDER else "squeal"
            least = _LEAST_POLYGON if kind == "polygon" else _LEAST_SQUEAL
            for number, band in enumerate(bands):
                if band.edges[0] <= f < band.edges[1] and own[number] > least:
                    kinds.setdefault(
                        kind, finding(kind, axle, side, fundamental, excess[number, axle])
                    )
        found += kinds.values()
    return tuple(sorted(found, key=lambda each: each.axle))


def _rate_of_impacts(sound: Floats, rate: float, rotation: float) -> float:
    """Return the rate in Hz of impacts in a wheel's signal, near its `rotation`; 0 for none."""
    spectrum, f = fft.fft(sound), fft.fftfreq(len(sound), 1 / rate)
    # Levelling the spectrum's peaks removes the wheel's ringing, and keeps the impacts' comb.
    peaks = ndimage.maximum_filter1d(np.abs(spectrum), round(1.3 * rotation / f[1]) + 1) + 1e-300
    is_used = (f > _IMPACT_BAND[0]) & (f < min(_IMPACT_BAND[1], 0.36 * rate))
    envelope = squared(fft.ifft(spectrum / peaks * is_used))
    envelope -= ndimage.uniform_filter1d(envelope, round(rate / rotation))
    size = fft.next_fast_len(16 * len(sound))
    power = squared(fft.rfft(envelope, size))
    # A near wheel is heard for only three turns. Its harmonics are then so wide that they would
    # raise any floor but that of the gaps. A single bang fills the gaps too.
    orders = np.add.outer([0, 0.35, 0.5, 0.65], 1 + np.arange(_HARMONICS))
    lines = np.rint(np.multiply.outer(_RATES * rotation, orders) * size / rate).astype(int)
    means = power[lines].mean(axis=2)
    best = means[:, 0].argmax()
    return float(
        _RATES[best] * rotation * (means[best, 0] > _LEAST_IMPACTS * means[best, 1:].mean())
    )


def _tones(sound: Floats, rate: float) -> Iterator[tuple[float, float]]:
    """Yield each tone of a signal, loudest first, and the lowest of which it is a harmonic; Hz.

    `sound` has the shape (samples,), at `rate` Hz.
    """
    f, power = signal.periodogram(sound, rate, "hann", nfft=2 * len(sound), scaling="density")
    tones = find_tones(power * f[1], f[1], len(sound) / rate / 2)
    for tone in tones[np.argsort(-tones[:, 1]), 0]:
        multiples = tone / tones[:, 0]
        is_below = np.abs(multiples / multiples.round().clip(1, 3) - 1) < 0.015
        yield tone, tones[is_below, 0].min()
