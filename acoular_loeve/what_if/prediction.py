"""A measured vehicle at another site or receiver, or with quieter parts.

The arrays called *estimates* are those of `_maths.parts.radiation`, with the shape (4, parts,
bands): an exposure in Pa² s, its variance, its assumed part, and the fit's standard error.
"""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from acoular_loeve._base.bands import a_weighting
from acoular_loeve._base.levels import NINETY
from acoular_loeve._base.listing import band_runs
from acoular_loeve._base.typing import Floats
from acoular_loeve._base.warnings import warn
from acoular_loeve._maths.covariance.verdict import judge
from acoular_loeve._maths.model.moving_points import MovingPoints
from acoular_loeve._maths.parts.exposure import straight_exposure
from acoular_loeve._maths.parts.radiation import weigh
from acoular_loeve._maths.railway.radiators import DECIBELS
from acoular_loeve._readers.rail_settings import named_receiver
from acoular_loeve.absorption import AirAbsorption
from acoular_loeve.parts.breakdown import Prediction, by_part, for_each_band
from acoular_loeve.parts.emission import Emission, TrainEmission
from acoular_loeve.parts.part import Levels, as_point, scene_at
from acoular_loeve.results import MapResult, read_result
from acoular_loeve.site import Site

#: The dB by which another site changes a part are taken to have this relative standard error. It
#: stands for the sources' heights and the surfaces, without which a wall's gain would seem exact.
_SITE_ERROR = 0.1
#: The standard error of the logarithm of a fitted decay rate that is too unsure to be reported.
_UNSURE_DECAY = 0.6
#: Sources with up to this fraction of the sound may end up inside a body. A fit has such strays.
_MOST_BURIED = 0.02
#: The dB by which leaving out the air may raise a band without a warning.
_MOST_OF_THE_AIR = 1.0
_NO_GROUP: dict[str, Any] = dict.fromkeys(["group", "group_levels", "group_uncertainties"])
_AIR = ("temperature", "humidity", "pressure", "wind", "sound_speed")


def predict(
    result: MapResult | str | os.PathLike[str],
    site: Site | str | os.PathLike[str] | None = None,
    changes: Mapping[str, ArrayLike] | None = None,
    receiver: ArrayLike | str | None = None,
    *,
    decay_rate: ArrayLike | None = None,
    added_decay_rate: ArrayLike | None = None,
) -> Prediction:
    """Predict the measured parts' exposures at another site or receiver, or after a change.

    Parameters
    ----------
    result : MapResult or path-like
        A pass-by that was mapped with `parts`, `receiver` or `rail_height`. Its recording is not
        needed.
    site : Site or path-like, optional
        The new surroundings, in the array's axes. Its bodies replace the measured ones. Without a
        ground or air it keeps the measured ones, but an empty site is free field.
    changes : mapping, optional
        For a part's name, the dB that are added to it: one number, or one for each of the result's
        bands of emitted frequency. Negative is quieter, and -inf is silent.
    receiver : array_like of shape (3,) or 'iso3095', optional
        In the array's axes. The default is the result's.
    decay_rate, added_decay_rate : array_like, optional
        For a train: the rails' new decay rate in dB/m, or what dampers add to the measured one.
        Give one number, one for each band, or the shape (2, bands) for the vertical and the lateral
        wave apart. NaN leaves a rate as it is.

    Returns
    -------
    Prediction
        A `Breakdown` of the changed parts, with `before`, `after`, `gain` and `assumptions`.

    Raises
    ------
    ValueError
        If the result has no parts or lacks one of `changes`, or if the receiver or a source would
        be inside a body or below the ground.

    Examples
    --------
    >>> wall = Site(ground=-1.2, bodies=[("wall", [(-1.2, 3), (0.8, 3)])])
    >>> predict("run_map.h5", wall, {"wheels": -3}, (0, 0, -20)).gain  # doctest: +SKIP
    """
    return WhatIf(result, site, changes, receiver, decay_rate, added_decay_rate).prediction()


class Case(NamedTuple):
    """The vehicle at one site. Each part emits `factors` (parts, bands) times its `emission`."""

    site: Site
    emission: Emission
    factors: Floats


class WhatIf:
    """A pass-by as it was measured and as it would be. The arguments are those of `predict`."""

    def __init__(
        self, result: Any, site: Any, changes: Any, receiver: Any, rate: Any, added_rate: Any
    ) -> None:
        self.result = result = result if isinstance(result, MapResult) else read_result(result)
        if result.breakdown is None or (emission := result.breakdown.emission) is None:
            raise ValueError(
                "This result does not hold what its parts emit. Map the recording again with this "
                "release, and with `parts`, `receiver` or `rail_height`."
            )
        self.measured, self.bands = result.breakdown, result.bands
        place = self.measured.receiver if receiver is None else receiver
        self.receiver = as_point(named_receiver(place, result.settings))
        names = [part.name for part in self.measured.parts]
        given = by_part(changes, names, "changes", self.bands)
        decibels = np.array([given.get(name, 0) + 0 * self.bands for name in names])
        if not (decibels < 100).all():
            raise ValueError("`changes` must be numbers below +100 dB, or -inf for a silent part.")
        old = replace(Site.of(result.settings), sound_speed=emission.sound_speed)
        self.before = Case(old, emission, np.ones_like(decibels))
        #: The bands whose decay rate is set anew, and not raised from the fitted one.
        self._is_set: Any = np.zeros(len(self.bands), dtype=bool)
        if rate is not None or added_rate is not None:
            emission = self._with_decay(emission, rate, added_rate)
        self.after = Case(_new_site(old, site), emission, 10 ** (decibels / 10))
        for case in (self.before, self.after):
            case.site.require_in_air(self.receiver, "the `receiver`")

    def _with_decay(self, emission: Emission, rate: Any, added_rate: Any) -> Emission:
        """Give each band of a train's emission its new decay rates."""
        if not isinstance(emission, TrainEmission):
            raise ValueError("A decay rate needs a train. Map the recording with `rail_height`.")
        if rate is not None and added_rate is not None:
            raise ValueError("Give either `decay_rate` or `added_decay_rate`, not both.")
        name, value = ("added_decay_rate", added_rate) if rate is None else ("decay_rate", rate)
        given = for_each_band(value, f"`{name}`", self.bands, 2)
        old = np.transpose([sound.model.waves.decay_rates for sound in emission.sounds])
        new = np.where(np.isnan(given), old, given + old * (rate is None))
        if not ((new > 0) & (new < np.inf)).all():
            raise ValueError(f"`{name}` must leave the rails a positive rate in dB/m.")
        self._is_set = ~np.isnan(given).all(axis=0) & (rate is not None)
        pairs = zip(emission.sounds, new.T, strict=True)
        return replace(emission, sounds=tuple(sound.with_decay_rates(own) for sound, own in pairs))

    def scene(self, site: Site, receivers: Floats) -> MovingPoints:
        """Set up the pass at a `site`, for `receivers` (3, n) in the array's axes."""
        emission, exponent = self.before.emission, self.result.settings["conv_exponent"]
        steer = emission.steering(conv_exponent=exponent, **site.surroundings(emission.turn))
        return scene_at(steer, emission.positions, emission.turn @ receivers)

    def prediction(self) -> Prediction:
        """Compute the exposures at the receiver, before and after."""
        (old, measured, ones), (new, emission, factors) = self.before, self.after
        here = self.scene(old, self.receiver)
        there = here if new == old else self.scene(new, self.receiver)
        self._require_in_air(here, there)
        before, at_old_site = measured.exposures(here, ones), emission.exposures(here, factors)
        after = at_old_site if new == old else emission.exposures(there, factors)
        is_moved = not np.array_equal(self.receiver[:, 0], self.measured.receiver)
        if new.absorption is None and (new != old or is_moved):
            in_air = replace(there, absorption=lambda f: AirAbsorption().attenuation(f) / DECIBELS)
            self._warn_of_air(after, emission.exposures(in_air, factors))

        # The standard errors of the model itself, relative to each exposure; (parts, bands).
        of_model = _SITE_ERROR * np.abs(np.log(_ratio(after[0], at_old_site[0])))
        radiated = factors.copy()
        if (rolling := self.result.rolling_noise) and emission is not measured:
            of_track = _ratio(at_old_site[0, 0], before[0, 0] * factors[0])
            radiated[0] *= of_track
            spread = np.ptp(np.log(rolling.decay_rate_interval), axis=0) / 2 / NINETY
            # The track's power goes with β/β_new for a rate that is set, and else with β/(β + Δ).
            lever = np.where(self._is_set, 1, np.abs(1 - of_track))
            of_model[0] = np.hypot(of_model[0], np.nan_to_num(spread, nan=_UNSURE_DECAY) * lever)
        change, of_split = _change(before, after, of_model * after[0], self.bands)
        after[2] = np.hypot(after[2], NINETY * of_model * after[0])

        totals = np.array([before.sum(axis=1), after.sum(axis=1)])
        totals[0, 3] = self._error_of_sum(before)
        totals[1, 3] = np.hypot(_ratio(*totals[::-1, 0]) * totals[0, 3], of_split)
        parts, exposures_before = [], []
        for i, (part, alike) in enumerate(zip(self.measured.parts, emission.alike, strict=True)):
            exposures_before.append(Levels.of(before[:, i], self.bands, alike))
            exposure = Levels.of(after[:, i], self.bands, alike)
            changed = part.scaled(radiated[i], self.bands)
            parts.append(replace(changed, exposure=exposure, **_NO_GROUP))
        return Prediction(
            **vars(self.measured)
            | {"parts": tuple(parts), "sources": (), "receiver": self.receiver[:, 0]}
            | {"emission": None},
            parts_before=tuple(exposures_before),
            before=Levels.of(totals[0], self.bands, emission.alike.max()),
            after=Levels.of(totals[1], self.bands, emission.alike.max()),
            change=change,
            assumptions=self._assumptions(),
        )

    def _warn_of_air(self, lossless: Floats, in_air: Floats) -> None:
        """Warn if usual air would lower a band of the estimate that has none."""
        losses = 10 * np.log10(_ratio(lossless[0].sum(axis=0), in_air[0].sum(axis=0)))
        if (is_lower := losses > _MOST_OF_THE_AIR).any():
            warn(
                f"The site has no air, which would lower the prediction by up to "
                f"{losses.max():.1f} dB at {band_runs(self.bands, is_lower)}. Give `site` a "
                "temperature and a humidity."
            )

    def _error_of_sum(self, estimate: Floats) -> Floats:
        """Return the fit's standard error (bands,) of the measured parts' sum.

        Parts that are not told apart have large errors that cancel, and count with their group's.
        """
        margins = [part.group_uncertainties for part in self.measured.parts]
        relative = np.array([np.nan * self.bands if m is None else m for m in margins])
        relative *= np.log(10) / 10 / NINETY
        in_groups = np.nansum(relative * estimate[0], axis=0)
        return np.hypot(np.linalg.norm(estimate[3] * np.isnan(relative), axis=0), in_groups)

    def _require_in_air(self, here: MovingPoints, there: MovingPoints) -> None:
        """Refuse a new site that buries sources, which would pass for a gain."""
        emission = self.after.emission
        was, now = (points.field.blocked(points.rows)[points.row] for points in (here, there))
        power = emission.directivities().sum(axis=2) * self.after.factors[emission.owners]
        buried = power @ a_weighting(self.bands) * (now & ~was)
        if buried.sum() > _MOST_BURIED * (power @ a_weighting(self.bands)).sum():
            name = self.measured.parts[emission.owners[buried.argmax()]].name
            _, y, z = there.field.section.basis.T @ there.rows[:, there.row[buried.argmax()]]
            raise ValueError(
                f"The `site` puts the source of {name!r} at y = {y:.2f} m and z = {z:.2f} m below "
                "the ground or inside a body. Move these clear of it."
            )

    def _assumptions(self) -> str:
        """Say in a few lines what the prediction takes for granted."""
        (old, measured, _), (new, emission, _) = self.before, self.after
        lines = [
            f"Measured: {_described(old)}. Predicted: {_described(new)}.",
            "The speed and the path stay. Each part radiates all around the track as it did "
            "towards the array, and beyond the angles that were heard as at the outermost ones.",
        ]
        if new != old:
            lines.append(
                "An echo that the measured site lacks has been taken for the vehicle's own sound. "
                "The air is even, and only the site's bodies reflect or screen."
            )
        if new.bodies:
            lines.append(
                "Bodies are endless and let nothing through. Outdoors, wind and turbulence limit a "
                "wall's gain to about 20 dB."
            )
        if emission is not measured:
            lines.append("The rails' amplitude at the contacts stays, and so do the wheels.")
        return "\n".join(lines)

    def runs_along_x(self) -> bool:
        """Tell whether the path is straight along the array's x, and so has one cross-section."""
        points = self.scene(self.before.site, self.receiver)
        axis = self.before.emission.turn.T @ points.field.section.axis
        return getattr(points, "is_straight", True) and abs(axis[0]) > 1 - 1e-6

    def gains_at(self, receivers: Floats) -> Floats:
        """Compute the A-weighted gain in dB at many `receivers` (3, n) beside a straight track.

        It is coarser than `prediction`, and has no intervals.
        """
        totals, points = [], self.scene(self.before.site, receivers)
        for site, emission, factors in (self.before, self.after):
            points = points if site == self.before.site else self.scene(site, receivers)
            emitted = emission.directivities() * factors[emission.owners, :, None]
            by_band = straight_exposure(emitted, points, emission.edges, 6, 2).sum(axis=0)
            totals.append(a_weighting(self.bands) @ by_band)
        with np.errstate(divide="ignore", invalid="ignore"):
            return 10 * np.log10(totals[0] / totals[1])


def _new_site(old: Site, given: Site | str | os.PathLike[str] | None) -> Site:
    """Return the `given` site, with the `old` ground and air where it names none."""
    if given is None:
        return old
    if not isinstance(given, Site | str | os.PathLike):
        raise TypeError(f"`site` must be a Site or the path of a TOML file, not {given!r}.")
    site = given if isinstance(given, Site) else Site.load(given)
    for names in (("ground", "flow_resistivity"), _AIR) if site != Site() else ():
        if all(getattr(site, name) is None for name in names):
            site = replace(site, **{name: getattr(old, name) for name in names})
    return replace(site, sound_speed=site.c)


def _described(site: Site) -> str:
    """Name a site's ground, bodies and air in a few words."""
    words = [repr(body.name) for body in site.bodies]
    if site.ground is not None:
        surface = f"of {site.flow_resistivity:g} Pa s/m²" if site.flow_resistivity else "rigid"
        words.insert(0, f"a ground at y = {site.ground:g} m ({surface})")
    air = f"air at {site.absorption.temperature:g} °C" if site.absorption else "no air absorption"
    return ", ".join([*(words or ["free field"]), air, *["wind"] * any(site.wind or ())])


def _ratio(numerator: Floats, denominator: Floats) -> Floats:
    """Divide powers, and give 1 where either is none."""
    is_known = (numerator > 0) & (denominator > 0)
    return np.divide(numerator, denominator, out=np.ones_like(numerator), where=is_known)


def _change(
    before: Floats, after: Floats, of_model: Floats, bands: Floats
) -> tuple[Levels, Floats]:
    """Judge the ratio r = A/B of the parts' sums, from their estimates.

    `before` is the estimate of B, and `after` that of A; each of the shape (4, parts, bands).

    Both come from one measurement, so a part's error δ counts only as far as that part changes
    unlike the whole: δr = Σ (δA − r δB)/B. `of_model` (parts, bands) is the further standard error
    of A in Pa² s. Also returns the error in Pa² s that the split among the parts gives A; (bands,).
    """
    weights = a_weighting(bands)
    old, new = (
        np.concatenate([each, weigh(each, weights).sum(axis=2, keepdims=True)], axis=2)
        for each in (before, after)
    )
    of_model = np.column_stack([of_model, of_model @ weights])
    old[1], new[1] = np.sqrt(old[1]), np.sqrt(new[1])
    with np.errstate(divide="ignore", invalid="ignore"):
        whole = old[0].clip(0).sum(axis=0)
        ratio = new[0].clip(0).sum(axis=0) / whole
        _, noise, assumed, fit = new - ratio * old
        variance = (noise**2 + (assumed / NINETY) ** 2 + of_model**2).sum(axis=0) / whole**2
        # What the fit gives one part too much it takes from another, so two such errors add up.
        of_split = np.sqrt(2 * (fit**2).sum(axis=0))
        power, margins, _ = judge(ratio, of_split / whole, variance + 1e-9 * ratio**2)
        values, estimates = 10 * np.log10([power, ratio])
    return Levels.with_total(values, margins, estimates), np.nan_to_num(of_split[:-1])
