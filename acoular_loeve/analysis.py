"""From one recording to a map with ranked sources."""

from dataclasses import asdict, replace
from typing import Any

import acoular as ac

import numpy as np

from ._base.warnings import collected_warnings, warn
from ._pipeline.check import CheckReport, check_array
from ._pipeline.damage import without_damage
from ._pipeline.inputs import Inputs, PathLike, open_inputs
from ._pipeline.isolate import isolate
from ._pipeline.listing import fit_sources
from ._pipeline.mapping import axes_of, make_maps, warn_of_air
from ._pipeline.misfit import speed_uncertainty
from ._pipeline.motion import find_motion
from ._pipeline.parts import divide
from ._pipeline.passby import PassBy
from ._pipeline.photo import with_photo
from ._pipeline.railway import divide_train
from ._pipeline.refine import refine_motion
from ._pipeline.repair import correct_channels, repair
from ._pipeline.sides import split_sides
from .results import MapResult
from .settings import MapSettings

__all__ = ["MapSettings", "map_recording"]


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
        inputs = open_inputs(recording, mics, settings)
        result = map_passby(inputs, *heard(inputs))
    for note in notes:
        warn(note)
    return replace(result, warnings=tuple(notes))


def heard(inputs: Inputs) -> tuple[PassBy, PassBy, list[str]]:
    """Run the stages up to the motion. Also returns the result of `isolate`, and its warnings."""
    passby = correct_channels(without_damage(inputs.passby), inputs.calibration)
    passby = refine_motion(find_motion(split_sides(passby)))
    with collected_warnings() as notes:
        return passby, isolate(passby), notes


def map_passby(inputs: Inputs, passby: PassBy, alone: PassBy, notes: list[str]) -> MapResult:
    """Run the stages from the check on. The arguments after `inputs` are the results of `heard`."""
    report = None
    if passby.settings.self_check:
        report = check_array(alone)
        repaired, report = repair(passby, report)
        if repaired.record is not passby.record or repaired.motion is not passby.found_motion:
            alone, notes = isolate(refine_motion(repaired)), []
    for note in notes:
        warn(note)
    if passby.settings.rail_height is None:
        divided = _divide_vehicle(alone, report, inputs)
    else:
        divided = divide_train(alone, inputs.reference)
    warn_of_air(alone, divided["bands"])
    return with_photo(_result(inputs, alone, report, divided))


def _divide_vehicle(passby: PassBy, report: CheckReport | None, inputs: Inputs) -> dict[str, Any]:
    """Map any vehicle but a train, and return the fields of `MapResult` that this gives."""
    maps = make_maps(passby)
    listed = fit_sources(passby, maps, report)
    breakdown = divide(passby, maps, listed, inputs.reference)
    x, y = axes_of(maps.method.steer.grid)
    powers = np.array([maps.method.synthetic(f, 3) for f in maps.bands], dtype=np.float32)
    return {
        **{"x": x, "y": y, "bands": maps.bands, "maps": powers, "breakdown": breakdown},
        **{"sources": listed.sources, "depth": listed.depth, "explained": listed.explained},
    }


def _result(
    inputs: Inputs, passby: PassBy, report: CheckReport | None, divided: dict[str, Any]
) -> MapResult:
    """Write down what the stages of `map_recording` have returned."""
    motion = passby.motion
    return MapResult(
        **divided,
        speed=motion.speed,
        direction=motion.direction,
        passing_time=motion.passing_time,
        speed_uncertainty=speed_uncertainty(passby, report),
        time_uncertainty=motion.time_uncertainty,
        heading=motion.heading,
        heading_uncertainty=motion.heading_uncertainty,
        slope_uncertainty=passby.slope_uncertainty,
        acceleration=motion.acceleration,
        acceleration_uncertainty=motion.acceleration_uncertainty,
        path=motion.path(passby.record, passby.in_use.distance),
        track_correction=motion.correction,
        mics=np.array(passby.with_far_side().mics.pos),
        calibrated=passby.calibrated,
        recording=inputs.path,
        settings=asdict(passby.settings) | {"distance": passby.given_distance},
        fingerprint=inputs.fingerprint,
        check=None if report is None else report.check,
    )
