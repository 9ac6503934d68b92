"""The test of whether the pass-bys of an average share one motion.

Each record is mapped along the row of the loudest source, at some speeds around the given one. The
speed that gives the highest peak is that record's own, and the peak's place shows its timing.
"""

from dataclasses import replace

import numpy as np

from acoular_loeve._base.warnings import warn
from acoular_loeve._maths.beamforming.focusing import Focuser
from acoular_loeve._maths.model.scene import Scene

#: The speeds that are tried, as factors on the given one.
_FACTORS = np.linspace(0.8, 1.2, 9)
#: The test looks at this many lines, in the octave below the frequency at which the Rayleigh
#: distance is this fraction of the distance.
_LINES, _SHARPNESS = 24, 0.1
#: A record has a say if its peak is this many times what noise of the same power would give.
_CLEAR = 3.0
#: The records differ if one motion for all leaves some peak with under this fraction of its height.
#: Speeds that are 10 % off leave about 0.85, and those that are 3 % off 0.98.
_LEAST_KEPT = 0.9


def warn_if_motions_differ(focuser: Focuser) -> None:
    """Warn if no one speed and passing time suit all records. Uniform motion alone is tested."""
    scene, spacing = focuser.scene, focuser.line_spacing
    if len(focuser.records) < 2 or not isinstance(scene, Scene) or len(scene.mic_x) < 4:
        return
    distance = float(scene.distance.mean())
    sharp = float(scene.resolution(1.0).mean()) / distance / _SHARPNESS
    top = min(sharp / spacing, 0.8 * focuser.num_usable_lines)
    lines = np.unique(np.linspace(top / 2, top, _LINES).astype(int).clip(1))
    loudest = int(focuser.maps(lines, r_diag=True).power.sum(axis=0).argmax())
    step = float(scene.resolution(top * spacing).mean()) / 5
    offsets = np.arange(-0.4 * distance, 0.4 * distance, step)
    peaks = np.zeros((len(focuser.records), len(_FACTORS), len(offsets)))
    for k, factor in enumerate(_FACTORS):
        if scene.speed * factor > 0.8 * scene.c:
            break
        # At each speed, a point passes the array at the same time.
        x = scene.mic_x.mean() + factor * (scene.x[loudest] + offsets - scene.mic_x.mean())
        row = replace(
            scene.point(loudest), x=x, row=np.zeros(len(x), int), speed=scene.speed * factor
        )
        trial = Focuser(row, focuser.records, spacing)
        for own, record in zip(peaks, focuser.records, strict=True):
            maps = trial.with_records([record]).detailed_maps(lines, r_diag=True)
            own[k] = maps.power.sum(axis=0) / np.maximum(maps.diagonal.sum(axis=0), 1e-300)
    peaks = peaks[peaks.max(axis=(1, 2)) > min(_CLEAR, len(scene.mic_x) / 3)]
    if len(peaks) < 2:
        return
    # Another source may be the loudest in each record, so only the loudest of all has to agree.
    middle = np.abs(offsets) < 2 * _SHARPNESS * distance
    kept = peaks[:, :, middle] / peaks[:, :, middle].max(axis=(1, 2), keepdims=True)
    if kept.min(axis=0).max() < _LEAST_KEPT:
        speeds, places = np.unravel_index(
            kept.reshape(len(kept), -1).argmax(axis=1), kept.shape[1:]
        )
        slowest, fastest = scene.speed * _FACTORS[[speeds.min(), speeds.max()]]
        warn(
            f"The pass-bys of the average do not share one motion: their sound suits speeds from "
            f"{slowest:.3g} to {fastest:.3g} m/s, and passing times that differ by "
            f"{1e3 * np.ptp(places) * step / scene.speed:.0f} ms. A source may be blurred, or be "
            "listed twice. Correct time_origins, or map each pass-by with its own trajectory."
        )
