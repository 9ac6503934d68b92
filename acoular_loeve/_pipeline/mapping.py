"""The stage that chooses bands and grid, and sets up the map that the settings ask for."""

from dataclasses import dataclass
from functools import partial
from typing import TypeVar

import acoular as ac

import numpy as np
from traits.api import Float

from acoular_loeve._base.listing import band_runs, span
from acoular_loeve._base.progress import STAGES
from acoular_loeve._base.typing import Floats
from acoular_loeve._base.warnings import collected_warnings, warn
from acoular_loeve.absorption import AirAbsorption
from acoular_loeve.beamformer import LoeveBeamformer
from acoular_loeve.clean import LoeveClean
from acoular_loeve.inversion import Inversion
from acoular_loeve.maps import LoeveMap
from acoular_loeve.nnls import LoeveNNLS
from acoular_loeve.spectra import RecordSpectra
from acoular_loeve.steering import MovingSteer25D

from .defaults import choose_bands, choose_grid, line_spacing, search_limit, widest_bands
from .grid_motion import to_map_axes
from .passby import PassBy

Map = TypeVar("Map", bound=LoeveMap)

#: The dB that the air may absorb without a warning.
_HARMLESS_LOSS = 1.0


@dataclass(frozen=True)
class Maps:
    """A pass-by's maps. They are computed when first asked for, and kept for later stages."""

    method: LoeveMap
    #: The exact centres of the third octaves in Hz.
    bands: Floats
    #: `method` if it is an inversion; otherwise one of the same inputs, which parts are made from.
    inversion: Inversion
    #: Those of the near array alone, even if `inversion` has a second one.
    spectra: RecordSpectra
    steer: MovingSteer25D


def make_maps(passby: PassBy) -> Maps:
    """Set up the maps, in the given bands or in those that show the pass-by."""
    STAGES.info("Mapping")
    for doubt in passby.motion.doubts:
        warn(doubt)
    settings, bands = passby.in_use, first_bands(passby)
    spectra = spectra_for(passby, bands)
    method: LoeveMap | None = None
    # Beside bodies, each further band would take as long to tabulate as all before it.
    if settings.bands is None and not passby.site.bodies:
        with collected_warnings():  # the final map gives them again
            bands, method = _bands_with_sound(passby, spectra, bands)
    is_made = method is not None and settings.method == "beamformer"
    steer = method.steer if method is not None and is_made else steering(passby, bands)
    kind = LoeveNNLS if settings.method == "nnls" else LoeveClean
    inversion: Inversion = _map(kind, passby, spectra, steer)
    if passby.far_side is not None:
        both = passby.with_far_side()
        inversion.freq_data = spectra_for(both, bands)
        inversion.steer = steering(passby, bands).trait_set(grid=steer.grid, mics=both.mics)
    if settings.method != "beamformer":
        method = inversion
    elif method is None:
        method = _map(LoeveBeamformer, passby, spectra, steer)
    else:
        method._current().warn_of_masked_points(method._all_should_pass)
    rate, speed = passby.record.sample_freq, passby.motion.top_speed(passby.record)
    inversion.search_limit = search_limit(bands, steer, settings, rate, speed)
    if settings.z_range is not None:
        inversion.z_range = tuple(z - passby.motion.held for z in settings.z_range)
    if settings.search_depth is not None:
        inversion.dynamic_range = settings.search_depth
    return Maps(method, bands, inversion, spectra, steer)


def steering(passby: PassBy, bands: Floats | None = None) -> MovingSteer25D:
    """Build the model of a pass-by, on a grid for some `bands` or else for the default ones."""
    settings, motion = passby.in_use, passby.motion
    return MovingSteer25D(
        grid=_grid(passby, first_bands(passby) if bands is None else bands),
        mics=passby.mics,
        trajectory=motion.trajectory(),
        rvec=motion.rvec,
        ref=settings.reference_distance,
        max_angle=settings.max_angle,
        angles=settings.angles,
        conv_exponent=settings.conv_exponent,
        **passby.site.surroundings(to_map_axes(motion.turn)),
    )


def warn_of_air(passby: PassBy, bands: Floats) -> None:
    """Warn if the air absorbs much in some `bands`, and its state is not given."""
    site = passby.site
    missing = [f"`{name}`" for name in ("temperature", "humidity") if getattr(site, name) is None]
    distance = passby.in_use.distance - passby.array.pos[2].mean()
    loss = (site.absorption or AirAbsorption()).attenuation(bands) * distance
    if missing and (is_lossy := loss > _HARMLESS_LOSS).any():
        effect = (
            "The levels are too low by as much"
            if site.absorption is None
            else ("The levels make up for that, but the true loss may be half or twice as much")
        )
        warn(
            f"On the {distance:.3g} m to the array, usual air absorbs "
            f"{span(loss[is_lossy], '.0f')} dB at {band_runs(bands, is_lossy)}. {effect}. Give "
            f"{' and '.join(missing)}."
        )


def axes_of(grid: ac.RectGrid) -> tuple[Floats, Floats]:
    """Return the x and the y of a grid's points in m."""
    x = np.linspace(grid.x_min, grid.x_max, grid.shape[0])
    return x, np.linspace(grid.y_min, grid.y_max, grid.shape[1])


def spectra_for(passby: PassBy, bands: Floats) -> RecordSpectra:
    """Set up the record's spectra, with lines that are narrow enough for some `bands`."""
    return RecordSpectra.of(passby.record, line_spacing(bands[0]), passby.settings.memory_limit)


def band_beamformer(spectra: RecordSpectra, steer: MovingSteer25D) -> LoeveBeamformer:
    """Set up a beamformer whose lines are only summed to bands, and are not cached."""
    made = LoeveBeamformer(freq_data=spectra, steer=steer, cached=False)
    return made.trait_set(_only_in_bands=True)


def first_bands(passby: PassBy) -> Floats:
    """Return the centres in Hz of the given bands, or of the default ones before any is added."""
    record = passby.record
    top_speed = passby.motion.top_speed(record)
    return choose_bands(passby.mics, passby.in_use, record.sample_freq, top_speed)


def _bands_with_sound(
    passby: PassBy, spectra: RecordSpectra, bands: Floats
) -> tuple[Floats, LoeveBeamformer]:
    """Extend `bands` to the highest that shows the pass-by. Also returns the map that tells so."""
    rate, speed = passby.record.sample_freq, passby.motion.top_speed(passby.record)
    widest = widest_bands(bands, passby.in_use, rate, speed, partial(_grid, passby))
    beamformer = _map(LoeveBeamformer, passby, spectra, steering(passby, widest))
    heard = beamformer._sources_and_bands(widest, 3)[1]
    return widest[widest <= heard[-1]] if len(heard) else bands, beamformer


def _map(method: type[Map], passby: PassBy, spectra: RecordSpectra, steer: MovingSteer25D) -> Map:
    made = method(freq_data=spectra, steer=steer, cached=False)
    made._only_in_bands = method is not LoeveNNLS
    return made.trait_set(_all_should_pass=passby.settings.x_range is not None)


def _grid(passby: PassBy, bands: Floats) -> ac.RectGrid:
    """Build the map's grid for some `bands`. Its plane follows the slope of the path."""
    settings, motion, mics = passby.in_use, passby.motion, passby.mics
    delay = settings.distance / settings.sound_speed
    passing = motion.passing(passby.record, mics.pos[0].mean(), delay)
    heard = motion.estimate and (motion.estimate.sources @ to_map_axes(motion.turn).T)[:, 1]
    grid = choose_grid(mics, settings, bands, passing, motion.extent, heard)
    grid.trait_set(z=settings.distance - motion.held)
    along, _, up = motion.velocity
    if not (motion.is_along_x and along and up):
        return grid
    limits = grid.trait_get("x_min", "x_max", "y_min", "y_max", "z", "increment")
    return _SlopedGrid(**limits, gradient=up / along)


class _SlopedGrid(ac.RectGrid):
    """A grid whose plane contains a sloping path: its z at x = 0 is `z`.

    The points of a row then pass the same places, and share their beams. On a level plane, an
    aircraft on its glide slope takes over ten times as long.
    """

    #: dz/dx.
    gradient = Float(0.0)

    def _get_pos(self) -> Floats:
        x, y = np.meshgrid(*axes_of(self), indexing="ij")
        return np.array([x, y, self.z + self.gradient * x]).reshape(3, -1)
