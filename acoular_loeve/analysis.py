"""From one recording to a map with ranked sources."""

import os
from dataclasses import asdict, dataclass, replace
from typing import TypeVar

import acoular as ac

import numpy as np

from ._adapters.samples import is_calibrated
from ._base.typing import Floats
from ._base.warnings import collected_warnings, warn
from ._pipeline.check import checked
from ._pipeline.defaults import blind_axis, choose_bands, choose_grid, line_spacing, widest_bands
from ._pipeline.inputs import (
    PathLike,
    fingerprint,
    open_microphones,
    open_reference,
    open_spectra,
    window_of,
)
from ._pipeline.measured import with_measurements
from ._pipeline.misfit import explained_shares, speed_uncertainty, widened
from ._pipeline.motion import Motion
from ._pipeline.parts import warn_of_lag, with_breakdown
from ._pipeline.photo import load_photo, with_photo
from .beamformer import LoeveBeamformer
from .clean import LoeveClean
from .ground import Ground
from .inversion import Inversion
from .maps import LoeveMap
from .nnls import LoeveNNLS
from .propagation import FreeField
from .recordings import Recording
from .results import MapResult
from .settings import MapSettings
from .sources import FoundSource
from .spectra import LoeveSpectra
from .steering import MovingSteer25D

__all__ = ["MapSettings", "map_recording"]

Map = TypeVar("Map", bound=LoeveMap)

_METHODS = {"beamformer": LoeveBeamformer, "nnls": LoeveNNLS, "clean": LoeveClean}


def map_recording(
    recording: PathLike | ac.SamplesGenerator, mics: PathLike | ac.MicGeom, settings: MapSettings
) -> MapResult:
    """Map one pass-by and rank its sources, as ``acoular-loeve map`` does. Nothing is written.

    Parameters
    ----------
    recording : path-like or acoular.SamplesGenerator
        What `open_recording` takes, or a source of samples in Pa.
    mics : path-like or acoular.MicGeom
        What `load_microphones` takes, or a geometry. Its invalid channels also apply to a file.
    settings : MapSettings
        The distance to the track, and any other choices.

    Returns
    -------
    MapResult
        The maps, the sources, the motion and the warnings that were given.

    Raises
    ------
    ValueError
        If the inputs do not fit each other, or if no pass-by is found.
    MemoryError
        If the window or the maps would exceed ``settings.memory_limit``.

    Examples
    --------
    >>> result = map_recording("a.wav", "tub_vogel64", MapSettings(distance=7.5))  # doctest: +SKIP
    >>> result.sources[0].position  # doctest: +SKIP
    """
    with collected_warnings() as notes:
        geometry = open_microphones(mics, settings)
        load_photo(asdict(settings))  # so that it fails now, and not after the mapping
        reference = open_reference(recording, settings)
        spectra = open_spectra(recording, geometry, settings)
        result = with_photo(_map(spectra, geometry, settings, reference))
    for note in notes:
        warn(note)
    return replace(result, warnings=tuple(notes))


def _map(
    spectra: LoeveSpectra,
    array: ac.MicGeom,
    settings: MapSettings,
    reference: Recording | None,
) -> MapResult:
    source, inputs = spectra.source, fingerprint(spectra, array, settings, reference)
    if reference is not None:
        warn_of_lag(reference, source)
    record = window_of(spectra)
    measured = with_measurements(source, record, array, settings)
    known = checked(spectra, array, measured, _first_steering)
    motion = known.motion
    mics = motion.in_map_axes(known.array)
    bands, method = _Mapper(known.spectra, mics, motion, known.settings).choose()
    grid, sources = method.steer.grid, widened(known, tuple(method.sources(bands.tolist(), 3)))
    _warn_of_doubts(sources, grid, mics, settings)
    is_file = isinstance(source, Recording)
    result = MapResult(
        x=np.linspace(grid.x_min, grid.x_max, grid.shape[0]),
        y=np.linspace(grid.y_min, grid.y_max, grid.shape[1]),
        bands=bands,
        maps=np.array([method.synthetic(f, 3) for f in bands], dtype=np.float32),
        sources=sources,
        speed=motion.speed,
        direction=motion.direction,
        passing_time=motion.passing_time,
        speed_uncertainty=speed_uncertainty(known),
        time_uncertainty=motion.time_uncertainty,
        heading=motion.heading,
        heading_uncertainty=motion.heading_uncertainty,
        acceleration=motion.acceleration,
        acceleration_uncertainty=motion.acceleration_uncertainty,
        path=motion.path(record, known.settings.distance),
        track_correction=motion.correction,
        mics=np.array(mics.pos),
        calibrated=is_calibrated(source),
        recording=os.fspath(source.path) if is_file else "",
        settings=asdict(settings) | {"distance": measured.distance},
        fingerprint=inputs,
        depth=method.depth(bands.tolist(), 3) if isinstance(method, Inversion) else None,
        check=known.check,
        explained=explained_shares(known, method.steer, sources, bands),
    )
    return with_breakdown(result, method, settings, motion.turn, reference)


@dataclass(frozen=True)
class _Mapper:
    """Makes maps of one pass-by, whose microphones are in the axes of the map."""

    spectra: LoeveSpectra
    mics: ac.MicGeom
    motion: Motion
    settings: MapSettings

    @property
    def top_speed(self) -> float:
        """The greatest speed, which limits the bands."""
        return self.motion.top_speed(window_of(self.spectra))

    def choose(self) -> tuple[Floats, LoeveMap]:
        """The bands, and the map that the settings ask for."""
        settings = self.settings
        bands = choose_bands(self.mics, settings, self.spectra.sample_freq, self.top_speed)
        self.spectra.line_spacing = line_spacing(bands[0])
        if settings.bands is None:
            with collected_warnings():  # the final map gives them again
                bands, beamformer = self._survey(bands)
            if settings.method == "beamformer":
                beamformer._current().warn_of_masked_points(beamformer._all_should_pass)
                return bands, beamformer
        method = self._make(_METHODS[settings.method], bands)
        if isinstance(method, Inversion):
            method.search_limit = float(bands.max()) * 2 ** (1 / 6)
        if settings.search_depth is not None:
            method.dynamic_range = settings.search_depth
        return bands, method

    def _survey(self, bands: Floats) -> tuple[Floats, LoeveBeamformer]:
        """The bands up to the highest that shows the pass-by, and the map that tells so."""
        rate, speed = self.spectra.sample_freq, self.top_speed
        widest = widest_bands(bands, self.settings, rate, speed, self._grid)
        beamformer = self._make(LoeveBeamformer, widest)
        heard = beamformer._survey(widest, 3)[1]
        return widest[widest <= heard[-1]] if len(heard) else bands, beamformer

    def _make(self, method: type[Map], bands: Floats) -> Map:
        steer = _steering(self._grid(bands), self.mics, self.motion, self.settings)
        made = method(freq_data=self.spectra, steer=steer, cached=False)
        return made.trait_set(_all_should_pass=self.settings.x_range is not None)

    def _grid(self, bands: Floats) -> ac.RectGrid:
        settings, motion = self.settings, self.motion
        delay = settings.distance / settings.sound_speed
        passing = motion.passing(window_of(self.spectra), self.mics.pos[0].mean(), delay)
        grid = choose_grid(self.mics, settings, bands, passing, motion.extent)
        return grid.trait_set(z=settings.distance - motion.held)


def _first_steering(
    spectra: LoeveSpectra, array: ac.MicGeom, motion: Motion, settings: MapSettings
) -> MovingSteer25D:
    """One on whose grid the self-check finds the vehicle."""
    mapper = _Mapper(spectra, motion.in_map_axes(array), motion, settings)
    bands = choose_bands(mapper.mics, settings, spectra.sample_freq, mapper.top_speed)
    return mapper._make(LoeveBeamformer, bands).steer


def _warn_of_doubts(
    sources: tuple[FoundSource, ...], grid: ac.RectGrid, mics: ac.MicGeom, settings: MapSettings
) -> None:
    if (blind := blind_axis(mics)) is not None and grid.shape[blind] > 1:
        axis = "xy"[blind]
        warn(
            f"The microphones lie on one line, which cannot tell a source's {axis}: the map shows "
            f"mirror images or ridges. Leave out `{axis}_range` for a map along one line."
        )
    if not sources:
        warn("No source was found. Check the window, the grid and the speed.")
        return
    if settings.method == "beamformer":  # it looks beyond the edge itself
        return
    x, y, _ = sources[0].position
    gaps = [x - grid.x_min, grid.x_max - x] if grid.shape[0] > 2 else []
    if grid.shape[1] > 2:
        gaps.append(grid.y_max - y)
        if settings.ground is None:
            gaps.append(y - grid.y_min)
    if min(gaps, default=np.inf) < grid.increment / 2:
        warn(
            "The loudest source is on the edge of the grid, and may lie beyond it. Widen "
            "`x_range` or `y_range`."
        )


def _steering(
    grid: ac.Grid, mics: ac.MicGeom, motion: Motion, settings: MapSettings
) -> MovingSteer25D:
    return MovingSteer25D(
        grid=grid,
        mics=mics,
        trajectory=motion.trajectory(),
        rvec=motion.rvec,
        env=ac.Environment(c=settings.sound_speed),
        ref=settings.reference_distance,
        max_angle=settings.max_angle,
        conv_exponent=settings.conv_exponent,
        propagation=FreeField()
        if settings.ground is None
        else Ground((0, settings.ground, 0), (0, 1, 0), settings.flow_resistivity),
    )
