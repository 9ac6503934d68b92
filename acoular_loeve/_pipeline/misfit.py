"""What the misfit means for a result: the share of the sound that is explained, and intervals."""

from dataclasses import replace
from typing import Any

import numpy as np

from acoular_loeve._adapters.layout import layout_of
from acoular_loeve._base.levels import NINETY
from acoular_loeve._base.typing import Floats
from acoular_loeve._base.warnings import warn
from acoular_loeve._maths.check.explained import explained
from acoular_loeve._maths.check.layout import PACE, SCALE
from acoular_loeve._maths.check.verdict import microphones, unevenness
from acoular_loeve.sources import FoundSource

from . import findings
from .check import CheckReport
from .passby import PassBy

_DB = 10 / np.log(10)
#: Sources within this many distances along the track are heard together.
_TOGETHER = 1.5


def explained_shares(
    passby: PassBy, steer: Any, sources: tuple[FoundSource, ...], bands: Floats
) -> Floats:
    """Compute the fraction of each band's sound at the microphones that the sources explain."""
    if not sources:
        return np.zeros(len(bands))
    record = passby.record
    points = passby.surroundings._with_images(np.array([source.position for source in sources]))
    edges = np.outer(bands, 2 ** (np.array([-1, 1]) / 6))
    shares, is_whole = explained(record, layout_of(steer, record), points, edges)
    # One point does not stand for a line or a dipole.
    if is_whole and not any(source.kind != "monopole" for source in sources):
        for message in findings.of_the_misfit(bands, shares):
            warn(message)
    return shares


def speed_uncertainty(passby: PassBy, report: CheckReport | None) -> float:
    """Widen the speed's 90 % half width in m/s by what errors of the array and the air add."""
    motion, found = passby.motion, report.diagnosis if report else None
    if found is None or not found.is_clear or motion.train is not None:
        return motion.speed_uncertainty
    errors, margins = found.geometry
    known = (np.abs(errors) > margins) & (not passby.settings.self_calibrate)
    bias = np.where(known, errors, 0)[[PACE, SCALE]].sum()
    margin = NINETY * found.timing.spreads[1][PACE]
    return float(np.hypot(motion.speed_uncertainty, motion.speed * (margin + abs(bias))))


def widened(
    passby: PassBy, report: CheckReport | None, sources: tuple[FoundSource, ...]
) -> tuple[FoundSource, ...]:
    """Widen the intervals of a beamformer's peaks by what the check's misfit does to them.

    Errors of the arrival times with the variance σ² take the factor e^(−ω²σ²) from a source, and
    spread what they take over the N beams. The channels' mean gain is as uncertain as a mean of N.
    """
    found = report.diagnosis if report else None
    if found is None or not found.is_clear or not sources:
        return sources
    state, count = microphones(found), found.fit.used.sum()
    is_mended = passby.settings.self_calibrate
    gain = unevenness(found, state)[0]
    errors, margins = found.geometry
    as_given, as_fitted = found.timing.jitter()
    phase = (2 * np.pi * sources[0].bands * (as_fitted if is_mended else as_given)) ** 2
    loss, scattered = np.minimum(_DB * phase, _DB * np.log(count)), 1 - np.exp(-phase)
    if not is_mended:
        loss += sum(abs(cost) for _, cost in state.faults.values())
        loss += 2 * _DB * abs(np.log1p(errors[SCALE])) if abs(errors[SCALE]) > margins[SCALE] else 0
        scattered += (gain / 2 / _DB) ** 2
    common = NINETY * gain / np.sqrt(count)
    powers = np.array([10 ** (source.band_levels / 10) for source in sources])
    x = np.array([source.position[0] for source in sources])
    together = np.abs(x[:, None] - x) < _TOGETHER * passby.in_use.distance
    leaks = (together @ powers - powers) * scattered / count

    def widen(source: FoundSource, power: Floats, leak: Floats) -> FoundSource:
        bias = loss + _DB * np.log1p(np.divide(leak, power, np.zeros_like(leak), where=power > 0))
        whole = float(bias @ power / max(power.sum(), 1e-300))
        return replace(
            source,
            band_uncertainties=np.hypot(source.band_uncertainties, common) + bias,
            uncertainty=float(np.hypot(source.uncertainty, common)) + whole,
            uncertainty_a=float(np.hypot(source.uncertainty_a, common)) + whole,
        )

    return tuple(map(widen, sources, powers, leaks))
