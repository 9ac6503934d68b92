"""The parts of a vehicle: what each radiates, in which direction, and what a receiver gets."""

from dataclasses import dataclass, field, fields, replace
from itertools import pairwise

import acoular as ac

import numpy as np
from numpy.typing import ArrayLike

from acoular_loeve._base.bands import a_weighting
from acoular_loeve._base.levels import NINETY, level
from acoular_loeve._base.listing import interval_text, level_text
from acoular_loeve._base.typing import Bools, Floats, Ints
from acoular_loeve._maths.covariance.verdict import (
    BOUND_SIGMAS,
    SIGMAS,
    BandPowers,
    Verdict,
    judge,
    judge_sums,
)
from acoular_loeve._maths.model.moving_points import MovingPoints
from acoular_loeve._maths.parts.exposure import exposure
from acoular_loeve._maths.parts.extension import Extension
from acoular_loeve._maths.parts.radiation import ANGLES, LINE_WIDTH, Radiation, weigh
from acoular_loeve.steering import MovingSteer25D

#: 1 pW and (20 µPa)² have this ratio, in W/Pa².
POWER_REFERENCE = 1e-12 / 2e-5**2

Span = tuple[float, float]


@dataclass(frozen=True, eq=False, repr=False)
class Levels:
    """One quantity in dB. Each number is a value, an upper bound, or unknown (-inf or NaN).

    Attributes
    ----------
    levels, uncertainties : numpy.ndarray, shape (bands, ...)
        In each band, with the half width of the 90 % interval. That is infinite for a bound.
    total_a, uncertainty_a : float or numpy.ndarray
        Of the A-weighted sum over the bands, in which a bound counts with its best estimate.
    is_upper_bound : numpy.ndarray of bool, shape (bands, ...)
        The bands in which `levels` is the most that the quantity can be.
    is_total_bound : bool or numpy.ndarray
        The same for `total_a`.
    estimates, estimate_a
        `levels` and `total_a` with the best estimate in place of each bound, which may be -inf.
    """

    levels: Floats
    uncertainties: Floats
    total_a: Floats
    uncertainty_a: Floats
    is_upper_bound: Bools = None  # type: ignore[assignment]
    is_total_bound: Bools = None  # type: ignore[assignment]
    estimates: Floats = None  # type: ignore[assignment]
    estimate_a: Floats = None  # type: ignore[assignment]

    def __post_init__(self) -> None:
        plain = {
            "is_upper_bound": np.zeros(np.shape(self.levels), dtype=bool),
            "is_total_bound": np.zeros(np.shape(self.total_a), dtype=bool)[()],
            "estimates": self.levels,
            "estimate_a": self.total_a,
        }
        vars(self).update({name: plain[name] for name in plain if getattr(self, name) is None})

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state)
        self.__post_init__()  # a pickle may be older than some fields

    def __repr__(self) -> str:
        return f"<Levels: {self.text} dB(A) in {len(self.levels)} bands>"

    @property
    def text(self) -> str:
        """The A-weighted total with its interval, such as '78.1 ± 0.4' or '≤ 60.3'."""
        pairs = np.column_stack([self.total_a, self.uncertainty_a]).tolist()
        return ", ".join(interval_text(*pair) for pair in pairs)

    @classmethod
    def of(cls, estimate: Floats, centres: Floats, alike: float = 1.0) -> "Levels":
        """Judge an estimate (4, bands, ...) of `_maths.parts.radiation`, in bands at `centres`.

        The fit's error of the total is the fraction `alike` of the sum of those of the bands.
        """
        weighted = weigh(estimate.swapaxes(1, -1), a_weighting(centres)).sum(axis=-1)
        weighted[3] *= alike
        bands, total = _judged(estimate), _judged(weighted)
        return cls(
            levels=level(bands.power),
            uncertainties=bands.half_width,
            total_a=level(total.power),
            uncertainty_a=total.half_width[()],
            is_upper_bound=bands.is_bound,
            is_total_bound=total.is_bound,
            estimates=level(np.maximum(estimate[0], 0)),
            estimate_a=level(np.maximum(weighted[0], 0)),
        )

    @classmethod
    def of_sum(cls, sums: BandPowers, row: int, centres: Floats) -> "Levels":
        """Judge one `row` of the fit's sums, as the list of sources does."""
        bands, total = judge_sums(sums), judge_sums(sums.total(a_weighting(centres)))
        return cls(
            levels=level(bands.power[row]),
            uncertainties=bands.half_width[row],
            total_a=level(total.power[row, 0]),
            uncertainty_a=total.half_width[row, 0],
            is_upper_bound=bands.is_bound[row],
            is_total_bound=total.is_bound[row, 0],
            estimates=level(sums.power[row]),
            estimate_a=level(sums.power_a[row].sum()),
        )

    @classmethod
    def with_total(cls, levels: Floats, margins: Floats, estimates: Floats) -> "Levels":
        """Make levels from arrays in dB whose last entry is the total; shape (bands + 1,).

        The `margins` are half widths of 90 %, and infinite where the `levels` are upper bounds.
        `estimates` are the best values, also of those.
        """
        is_bound = np.isinf(margins) & np.isfinite(levels)
        values = levels[:-1], margins[:-1], levels[-1], margins[-1]
        return cls(*values, is_bound[:-1], is_bound[-1], estimates[:-1], estimates[-1])

    def at_most(self, other: "Levels") -> "Levels":
        """Lower each bound to that of `other`, or to the upper end of its interval."""
        bands = other.levels + np.nan_to_num(other.uncertainties, posinf=0)
        total = other.total_a + np.nan_to_num(other.uncertainty_a, posinf=0)
        return replace(
            self, levels=np.minimum(self.levels, bands), total_a=np.minimum(self.total_a, total)
        )

    def weighted_total(self, weights: Floats) -> tuple[Floats, Floats, Floats]:
        """Add up the bands with other factors on their power, such as the A-weights of some.

        Returns the level or its upper bound in dB; its uncertainty, which is infinite for a bound;
        and the best estimate as 10^(L/10).
        """
        power, most = (weights * 10 ** (each.T / 10) for each in (self.estimates, self.levels))
        total, room = power.sum(axis=-1), (most - power).sum(axis=-1)
        is_bound = total <= SIGMAS / BOUND_SIGMAS * room
        errors = np.linalg.norm(power * np.nan_to_num(self.uncertainties.T, posinf=0), axis=-1)
        with np.errstate(divide="ignore", invalid="ignore"):
            margin = np.hypot(errors, 10 / np.log(10) * room) / total
            # What the bands' errors have in common does not average out.
            margin = np.maximum(margin, np.nan_to_num(self.uncertainty_a, posinf=0))
            value = 10 * np.log10(total + room * is_bound)
        return value, np.where(is_bound, np.inf, margin)[()], total

    def scaled(self, factors: Floats, centres: Floats) -> "Levels":
        """Multiply the power in the bands at `centres` by some `factors`."""
        with np.errstate(divide="ignore", invalid="ignore"):
            shift = 10 * np.log10(factors)
            total, margin, estimate = self.weighted_total(a_weighting(centres) * factors)
            estimate = 10 * np.log10(estimate)
        if not np.ptp(factors):  # the fit's own total knows how the bands' errors go together
            total, margin = self.total_a + shift[0], self.uncertainty_a
            estimate = self.estimate_a + shift[0]
        levels, estimates = ((each.T + shift).T for each in (self.levels, self.estimates))
        bounds = self.is_upper_bound, np.isinf(margin) & np.isfinite(total)
        return Levels(levels, self.uncertainties, total, margin, *bounds, estimates, estimate)

    def column(self, index: int) -> "Levels":
        """Take one bin of a directivity."""
        return Levels(*(getattr(self, each.name)[..., index] for each in fields(self)))


def _judged(estimate: Floats) -> Verdict:
    """Judge an estimate (4, ...). One that is less than its own scatter is a bound too."""
    power, variance, assumed, error = estimate
    scatter = variance + (assumed / NINETY) ** 2
    is_faint = power < np.sqrt(scatter)
    return judge(power, np.sqrt(error**2 + scatter * is_faint), scatter * ~is_faint)


@dataclass(frozen=True, eq=False, repr=False)
class Part:
    """The sources in one sector of a vehicle. See ``parts``.

    An uncertainty is the half width in dB of a 90 % interval, and is infinite for an upper bound.
    It holds what that of a `FoundSource` does, and the sound at angles that were not heard. It does
    not cover the `assumptions` about the directions around the track. A part in which no source was
    found has upper bounds: the most that a source there could have had. If that could be most of
    another part's sound, in whose beam it lies, both are bounds and form a `group`.

    Attributes
    ----------
    bands : numpy.ndarray
        The bands' centre frequencies in Hz.
    positions : numpy.ndarray, shape (3, n)
        The part's point sources, in the grid's coordinates.
    band_levels, band_uncertainties : numpy.ndarray
        In dB re 20 µPa at the steering's reference distance, in bands of emitted frequency. As in
        the maps, they are means over the angles up to `max_angle`.
    is_upper_bound : numpy.ndarray of bool
        The bands in which `band_levels` is the most that the part can have.
    group, group_levels, group_uncertainties : numpy.ndarray
        As for a `FoundSource`, with the index among the parts.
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
    #: Only in a pickle of release 0.2.0, whose `_sound` belongs to further points.
    _extension: Extension | None
    _sound: Radiation
    #: For each point, the factor from the mean square at 1 m to that at the reference distance.
    _scale: Floats
    _steer: MovingSteer25D
    #: Whether the angles are directions on the vehicle, as they are on a straight track.
    _has_broadside: bool
    _exposures: dict[tuple, Floats] = field(default_factory=dict)
    #: The levels from the fit, and the points (3, n) of `_sound` if `positions` has none.
    _fitted: Levels | None = None
    _stand_in: Floats | None = None
    #: See `Levels.of`.
    _alike: float = 1.0
    group: Ints = None  # type: ignore[assignment]
    group_levels: Floats = None  # type: ignore[assignment]
    group_uncertainties: Floats = None  # type: ignore[assignment]

    def __post_init__(self) -> None:
        if self.group is None:
            unknown = np.full(len(self.bands), np.nan)
            vars(self).update(
                group=np.full(len(unknown), -1), group_levels=unknown, group_uncertainties=unknown
            )

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state)
        self.__post_init__()  # a pickle may be older than some fields
        vars(self)["_exposures"] = {}  # those of release 0.2.0 lack the fit's error

    def __repr__(self) -> str:
        total = level_text(float(self._levels().total_a), float(self._levels().uncertainty_a))
        return f"<Part: {self.positions.shape[1]} points, {total} dB(A)>"

    @property
    def band_levels(self) -> Floats:  # noqa: D102
        return self._levels().levels

    @property
    def band_uncertainties(self) -> Floats:  # noqa: D102
        return self._levels().uncertainties

    @property
    def is_upper_bound(self) -> Bools:  # noqa: D102
        return self._levels().is_upper_bound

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
            return "No source was found in this part. Its bounds are for a monopole."
        if not self._has_broadside:
            return "The part is taken to radiate in all directions as it does towards the array."
        return (
            "Heard from {:.0f}° to {:.0f}°. Beyond that, the part is taken to radiate as in the "
            "outermost 15°, and all around the track as it does towards the array."
        ).format(*self.heard)

    def directivity(self, edges: ArrayLike) -> Floats:
        """Return the level at the reference distance in each direction, in dB re 20 µPa.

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
        """Return the 90 % half widths in dB of `directivity`, in its shape."""
        return self._directivity(edges).uncertainties

    def exposure(self, receiver: ArrayLike, during: Span | None = None) -> Floats:
        """Return the sound exposure level of the pass, in dB re (20 µPa)² s.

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
            In bands of received frequency. It is an upper bound where its uncertainty is infinite.
        """
        return Levels.of(self._exposure(as_point(receiver), during), self.bands).levels

    def exposure_uncertainties(self, receiver: ArrayLike, during: Span | None = None) -> Floats:
        """Return the 90 % half widths in dB of `exposure`, in its shape."""
        return Levels.of(self._exposure(as_point(receiver), during), self.bands).uncertainties

    def spectrum(self, line_spacing: float = 10.0) -> tuple[Floats, Floats]:
        """Return the narrow-band spectrum, which shows tones at their emitted frequencies.

        Parameters
        ----------
        line_spacing : float
            In Hz, at least 1. A pass of T seconds resolves about 2/T.

        Returns
        -------
        frequencies, levels : numpy.ndarray
            The lines from the lowest band to the highest, and their levels as `band_levels`. In a
            band that is an upper bound they are best estimates, and no values.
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
        if self._fitted is not None:
            return self._fitted
        sine = np.sin(np.radians(self._steer.max_angle))
        return self._in_bands(self._sound.around_broadside(sine, self._scale))

    def _sound_power(self) -> Levels:
        watts = self._sound.sound_power(self._steer.env.c)
        return self._in_bands(weigh(watts, np.array(1 / POWER_REFERENCE)))

    def _directivity(self, edges: ArrayLike) -> Levels:
        """Judge the mean level between each two `edges` in degrees, after a check of those."""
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
        """Estimate the exposure (4, bands) in Pa² s, as the mean over `receivers` (3, n)."""
        start, end = (-np.inf, np.inf) if during is None else during
        if not start < end:
            raise ValueError(f"during must be a start and a later end in seconds, not {during}.")
        positions = self.positions if self._stand_in is None else self._stand_in
        if not positions.size:
            return np.zeros((4, len(self.bands)))
        if (key := (receivers.tobytes(), start, end)) not in self._exposures:
            points = scene_at(self._steer, positions, receivers)
            points = points if self._extension is None else self._extension.of(points)
            self._exposures[key] = exposure(self._sound, points, self._edges, (start, end))
        return self._exposures[key] * self._slices.any(axis=1)

    def _in_bands(self, estimate: Floats) -> Levels:
        sums = [estimate[:, inside].sum(axis=1) for inside in self._slices]
        return Levels.of(np.stack(sums, axis=1), self.bands, self._alike)


def scene_at(
    steer: MovingSteer25D, positions: Floats, receivers: Floats | None = None
) -> MovingPoints:
    """Return the steering's pass-by for other points (3, n), and perhaps other microphones."""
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
    """Check a receiver's x, y and z in m, and return them in the shape (3, 1)."""
    point = np.array(receiver, dtype=float)
    if point.size != 3 or not np.isfinite(point).all():
        raise ValueError(f"`receiver` must be x, y and z in metres, not {receiver!r}.")
    return point.reshape(3, 1)
