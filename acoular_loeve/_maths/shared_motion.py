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
_SPEED_FACTORS = np.linspace(0.8, 1.2, 9)
#: The test looks at this many lines, in the octave below the frequency at which the Rayleigh
#: distance is this fraction of the distance.
_LINES, _SHARPNESS = 24, 0.1
#: A record counts if its peak is this many times what noise of the same power would give.
_LEAST_CONTRAST = 3.0
#: A record differs if the shared motion leaves its peak with under this fraction of its height.
#: Speeds that are 10 % off leave about 0.85, and those that are 3 % off 0.98.
_LEAST_KEPT = 0.92
#: Up to this fraction of many short records may seem to differ by chance.
_BY_CHANCE = 0.1


def warn_if_motions_differ(focuser: Focuser) -> None:
    """Warn if no one speed and passing time suit all records. Uniform motion alone is tested."""
    scene, spacing = focuser.scene, focuser.line_spacing
    if len(focuser.records) < 2 or not isinstance(scene, Scene) or len(scene.mic_x) < 4:
        return
    distance = float(scene.distance.mean())
    sharp = float(scene.resolution(1.0).mean()) / distance / _SHARPNESS
    top = min(sharp / spacing, 0.8 * focuser.num_usable_lines)
    lines = np.unique(np.linspace(top / 2, top, _LINES).astype(int).clip(1))
    if len(lines) < _LINES / 2:
        return
    loudest = int(focuser.maps(lines, r_diag=True).power.sum(axis=0).argmax())
    step = float(scene.resolution(top * spacing).mean()) / 5
    offsets = np.arange(-0.4 * distance, 0.4 * distance, step)
    peaks = np.zeros((len(focuser.records), 2, len(_SPEED_FACTORS), len(offsets)))
    for k, factor in enumerate(_SPEED_FACTORS):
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
            contrast = maps.power / np.maximum(maps.diagonal, 1e-300)
            # A line counts as far as it has the record's usual power. The few of a tone, which
            # suit another place at each speed, then do not add up to a clear peak.
            contrast *= np.minimum(maps.diagonal / (maps.diagonal.mean() + 1e-300), 1)
            own[:, k] = contrast[::2].mean(axis=0), contrast[1::2].mean(axis=0)
    # Another source may be the loudest in each record, so only the loudest of all has to agree.
    peaks = peaks[..., np.abs(offsets) < 2 * _SHARPNESS * distance]
    peaks = peaks[peaks.max(axis=(2, 3)).min(axis=1) > min(_LEAST_CONTRAST, len(scene.mic_x) / 3)]
    if len(peaks) < 2:
        return
    flat = peaks.reshape(len(peaks), 2, -1)
    shared = (flat / flat.max(axis=2, keepdims=True)).sum(axis=(0, 1)).argmax()
    # A record's own motion is found in half of the lines and judged in the others. Otherwise
    # chance would make it look better than the shared one.
    own_peaks = np.take_along_axis(flat, flat.argmax(axis=2, keepdims=True)[:, ::-1], axis=2)
    if (flat[:, :, shared] < _LEAST_KEPT * own_peaks[..., 0]).all(axis=1).mean() > _BY_CHANCE:
        speeds, places = np.unravel_index(flat.sum(axis=1).argmax(axis=1), peaks.shape[2:])
        slowest, fastest = scene.speed * _SPEED_FACTORS[[speeds.min(), speeds.max()]]
        warn(
            f"The pass-bys of the average do not share one motion: their sound suits speeds from "
            f"{slowest:.3g} to {fastest:.3g} m/s, and passing times that differ by "
            f"{1e3 * np.ptp(places) * step / scene.speed:.0f} ms. A source may be blurred, or be "
            "listed twice. Correct time_origins, or map each pass-by with its own trajectory."
        )
