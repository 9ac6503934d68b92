"""The parts of a vehicle: what each radiates, in which direction, and what a receiver gets."""

from dataclasses import dataclass, field
from itertools import pairwise

import acoular as ac

import numpy as np
from numpy.typing import ArrayLike

from acoular_loeve._base.bands import a_weighting
from acoular_loeve._base.levels import NINETY, level
from acoular_loeve._base.typing import Bools, Floats
from acoular_loeve._maths.model.moving_points import MovingPoints
from acoular_loeve._maths.parts.exposure import exposure
from acoular_loeve._maths.parts.extension import Extension
from acoular_loeve._maths.parts.radiation import ANGLES, LINE_WIDTH, Radiation, weigh
from acoular_loeve.sources import half_width
from acoular_loeve.steering import MovingSteer25D

#: 1 pW and (20 µPa)² have this ratio, in W/Pa².
_POWER_REFERENCE = 1e-12 / 2e-5**2
#: Below this time-bandwidth product the half width is over 100 dB, and counts as infinite.
_LEAST_PRODUCT = 0.05

Span = tuple[float, float]


@dataclass(frozen=True, eq=False)
class Levels:
    """One quantity in dB, with the half widths of its 90 % intervals.

    Attributes
    ----------
    levels, uncertainties : numpy.ndarray, shape (bands, ...)
        In each band.
    total_a, uncertainty_a : float or numpy.ndarray
        Of the A-weighted sum over the bands.
    """

    levels: Floats
    uncertainties: Floats
    total_a: Floats
    uncertainty_a: Floats

    @classmethod
    def of(cls, estimate: Floats, centres: Floats) -> "Levels":
        """Those of an estimate (3, bands, ...). What was assumed may be wrong by all its size."""

        def described(power: Floats, variance: Floats, assumed: Floats) -> tuple[Floats, Floats]:
            with np.errstate(divide="ignore", invalid="ignore"):
                product = power**2 / (variance + (assumed / NINETY) ** 2)
                width = np.where(
                    (power > 0) & (product > _LEAST_PRODUCT), half_width(product), np.inf
                )
            return level(np.maximum(power, 0)), width

        weighted = weigh(estimate.swapaxes(1, -1), a_weighting(centres)).sum(axis=-1)
        return cls(*described(*estimate), *described(*weighted))

    def column(self, index: int) -> "Levels":
        """Those of one bin of a directivity."""
        return Levels(*(values[..., index] for values in vars(self).values()))


@dataclass(frozen=True, eq=False, repr=False)
class Part:
    """The sources in one sector of a vehicle, with their mutual coherence. See ``parts``.

    An uncertainty is the half width in dB of a 90 % interval. It holds the scatter of noise, and
    all that was assumed: the sound at angles that were not heard, and what the array could not tell
    from noise or from other parts. It does not cover errors of the geometry or the calibration, or
    `assumptions` about the directions around the track. A part without a source has the level -inf.

    Attributes
    ----------
    bands : numpy.ndarray
        The bands' centre frequencies in Hz.
    positions : numpy.ndarray, shape (3, n)
        The part's point sources, in the grid's coordinates.
    band_levels, band_uncertainties : numpy.ndarray
        In dB re 20 µPa at the steering's reference distance, in bands of emitted frequency. As in
        the maps, they are means over the angles up to `max_angle`.
    sound_power, sound_power_uncertainties : numpy.ndarray
        In dB re 1 pW: what the part would radiate at rest in free field.
    heard : tuple of float
        The least and the greatest angle in degrees at which it was heard; NaN without a source,
        and off a straight track.
    assumptions : str
        What `sound_power` and `exposure` take for the other angles, in words.
    """

    bands: Floats
    positions: Floats
    #: The bands' edges (bands, 2), and the slices of `_sound` in each, shape (bands, slices).
    _edges: Floats
    _slices: Bools
    #: The points that `_sound` belongs to.
    _extension: Extension
    _sound: Radiation
    #: For each point, the factor from the mean square at 1 m to that at the reference distance.
    _scale: Floats
    _steer: MovingSteer25D
    #: Whether the angles are directions on the vehicle, as they are on a straight track.
    _has_broadside: bool
    _exposures: dict[tuple, Floats] = field(default_factory=dict)

    def __repr__(self) -> str:
        return f"<Part: {self.positions.shape[1]} points, {self._levels().total_a:.1f} dB(A)>"

    @property
    def band_levels(self) -> Floats:  # noqa: D102
        return self._levels().levels

    @property
    def band_uncertainties(self) -> Floats:  # noqa: D102
        return self._levels().uncertainties

    @property
    def sound_power(self) -> Floats:  # noqa: D102
        return self._sound_power().levels

    @property
    def sound_power_uncertainties(self) -> Floats:  # noqa: D102
        return self._sound_power().uncertainties

    @property
    def heard(self) -> Span:  # noqa: D102
        heard = ANGLES[self._sound.is_heard[self._slices.any(axis=0)].any(axis=0)]
        if not (len(heard) and self._has_broadside):
            return np.nan, np.nan
        return float(heard[0] - 0.5), float(heard[-1] + 0.5)

    @property
    def assumptions(self) -> str:  # noqa: D102
        if not self.positions.size:
            return "No source was found in this part."
        if not self._has_broadside:
            return "The part is taken to radiate in all directions as it does towards the array."
        return (
            "Heard from {:.0f}° to {:.0f}°. Beyond that, the part is taken to radiate as in the "
            "outermost 15°, and all around the track as it does towards the array."
        ).format(*self.heard)

    def directivity(self, edges: ArrayLike) -> Floats:
        """The level at the reference distance in each direction, in dB re 20 µPa.

        It is free of the Doppler shift, and of the convective amplification of `conv_exponent`.

        Parameters
        ----------
        edges : array_like
            The bins' edges, rising, in degrees from broadside at the time of emission. Positive is
            ahead of the vehicle.

        Returns
        -------
        numpy.ndarray, shape (bands, bins)
            The mean over the angles of a bin that were heard, and NaN if those are under a third.
        """
        return self._directivity(edges).levels

    def directivity_uncertainties(self, edges: ArrayLike) -> Floats:
        """The uncertainties of `directivity`, in its shape."""
        return self._directivity(edges).uncertainties

    def exposure(self, receiver: ArrayLike, during: Span | None = None) -> Floats:
        """The sound exposure level of the pass, in dB re (20 µPa)² s.

        The sound goes through the steering's propagation model and absorption.

        Parameters
        ----------
        receiver : array_like, shape (3,)
            A point in the microphones' coordinates.
        during : pair of float, optional
            The times in the record between which the sound counts, such as those of a measurement
            to compare with. The default is the whole pass, from far ahead to far behind. Off a
            straight track, and where the vehicle stops, the pass ends with the trajectory.

        Returns
        -------
        numpy.ndarray, shape (bands,)
            In bands of received frequency.
        """
        return Levels.of(self._exposure(as_point(receiver), during), self.bands).levels

    def exposure_uncertainties(self, receiver: ArrayLike, during: Span | None = None) -> Floats:
        """The uncertainties of `exposure`, in its shape."""
        return Levels.of(self._exposure(as_point(receiver), during), self.bands).uncertainties

    def spectrum(self, line_spacing: float = 10.0) -> tuple[Floats, Floats]:
        """The narrow-band spectrum, which shows tones at the frequency that they were emitted at.

        Parameters
        ----------
        line_spacing : float
            In Hz, at least 1. A pass of T seconds resolves about 2/T.

        Returns
        -------
        frequencies, levels : numpy.ndarray
            The lines from the lowest band to the highest, and their levels as `band_levels`.
        """
        if not LINE_WIDTH <= line_spacing < np.inf:
            raise ValueError(
                f"line_spacing must be at least {LINE_WIDTH:g} Hz, not {line_spacing}."
            )
        first, last = np.rint(np.array([self._edges.min(), self._edges.max()]) / line_spacing)
        edges = (np.arange(first, last + 2) - 0.5) * line_spacing
        power = self._scale @ self._sound.in_lines(edges)
        return edges[1:] - line_spacing / 2, level(np.maximum(power, 0))

    def _levels(self) -> Levels:
        sine = np.sin(np.radians(self._steer.max_angle))
        return self._in_bands(self._sound.around_broadside(sine, self._scale))

    def _sound_power(self) -> Levels:
        watts = self._sound.sound_power(self._steer.env.c)
        return self._in_bands(weigh(watts, np.array(1 / _POWER_REFERENCE)))

    def _directivity(self, edges: ArrayLike) -> Levels:
        angles = np.array(edges, dtype=float, ndmin=1)
        rising = angles.ndim == 1 and len(angles) > 1 and (np.diff(angles) > 0).all()
        if not (rising and np.abs(angles).max() <= 90):
            raise ValueError(
                "edges must be two or more rising angles in degrees, from -90 to 90, such as "
                f"numpy.arange(-60, 61, 15), not {edges!r}."
            )
        if not self._has_broadside:
            raise ValueError(
                "A directivity needs a vehicle that passes the array on a straight track. On this "
                "path, use band_levels, sound_power and exposure."
            )
        bins = [self._sound.between(low, high, self._scale) for low, high in pairwise(angles)]
        return self._in_bands(np.stack(bins, axis=-1))

    def _exposure(self, receivers: Floats, during: Span | None) -> Floats:
        """The estimate (3, bands), averaged over `receivers` (3, n)."""
        start, end = (-np.inf, np.inf) if during is None else during
        if not start < end:
            raise ValueError(f"during must be a start and a later end in seconds, not {during}.")
        if not self.positions.size:
            return np.zeros((3, len(self.bands)))
        if (key := (receivers.tobytes(), start, end)) not in self._exposures:
            points = self._extension.of(scene_at(self._steer, self.positions, receivers))
            self._exposures[key] = exposure(self._sound, points, self._edges, (start, end))
        return self._exposures[key] * self._slices.any(axis=1)

    def _in_bands(self, estimate: Floats) -> Levels:
        sums = [estimate[:, inside].sum(axis=1) for inside in self._slices]
        return Levels.of(np.stack(sums, axis=1), self.bands)


def scene_at(
    steer: MovingSteer25D, positions: Floats, receivers: Floats | None = None
) -> MovingPoints:
    """The steering's pass-by for other points (3, n), and perhaps for other microphones."""
    other = steer.clone_traits(copy="ref")
    other.grid, other.ref = ac.ImportGrid(pos=positions), steer.ref
    if receivers is None:
        return other._moving()
    other.mics = ac.MicGeom(pos_total=receivers)
    try:
        return other._moving()
    except ValueError as error:
        place = ", ".join(f"{value:g}" for value in receivers[:, 0])
        raise ValueError(f"No microphone can be at the `receiver` ({place}). {error}") from error


def as_point(receiver: ArrayLike) -> Floats:
    """A receiver in the shape (3, 1)."""
    point = np.array(receiver, dtype=float)
    if point.size != 3 or not np.isfinite(point).all():
        raise ValueError(f"`receiver` must be x, y and z in metres, not {receiver!r}.")
    return point.reshape(3, 1)
