"""The calibration of an array from a pass-by, as a stage of an Acoular chain."""

import json
import os
from collections.abc import Iterable, Iterator
from pathlib import Path

import acoular as ac

import numpy as np
from scipy.spatial.transform import Rotation
from traits.api import Instance, Property

from acoular_loeve._adapters.copies import KeepsSamples
from acoular_loeve._adapters.layout import layout_of
from acoular_loeve._base.hdf5 import new_file, open_file
from acoular_loeve._base.reprs import settings_repr
from acoular_loeve._base.typing import Floats
from acoular_loeve._base.warnings import warn
from acoular_loeve._cache.digest import digest_property
from acoular_loeve._maths.check.diagnosis import LEAST_MICS, ArrayDiagnosis, diagnose
from acoular_loeve._maths.check.layout import SCALE, SOUND, YAW
from acoular_loeve._maths.check.segment import LOWEST, WhitenedSegment
from acoular_loeve._maths.check.shift import advanced
from acoular_loeve._maths.check.verdict import microphones, mirror_plane
from acoular_loeve._version import __version__
from acoular_loeve.ground import Ground
from acoular_loeve.maps import check_inputs
from acoular_loeve.propagation import FreeField
from acoular_loeve.spectra import LoeveSpectra
from acoular_loeve.steering import MovingSteer25D

from .check import SelfCheck, read_check, write_check

_FORMAT, _FORMAT_VERSION = "acoular-loeve array calibration", 1
_BLOCK = 4096


def _of_the_check(name: str) -> Property:
    return Property(lambda stage: getattr(stage._known(), name))


CUT_SHORT = (
    "The self-check's fit was still changing at its limit of steps, so its findings and a "
    "calibration from it are doubtful. There may be many faults at once, or a wrong motion. "
    "Correct what is known, or use a pass-by with one clear source."
)


class ArrayCalibration(ac.TimeOut, KeepsSamples):
    """Corrects the order, gain, polarity and delay of an array's channels. See `calibrate_array`.

    It yields the usable channels in the order of `mics`. The median channel stays as it is, and so
    do absolute levels. Set `source` to correct another recording of the same array.

    Parameters
    ----------
    source : acoular.SamplesGenerator
        The channels as they were recorded.
    check : SelfCheck
        What is corrected. It also has the fitted yaw, distance and speed of sound.

    Attributes
    ----------
    gain, polarity, delay : numpy.ndarray
        Of each channel of `source`: dB above the median, ±1, and s after the median.
    order : numpy.ndarray of int
        For each microphone, the channel of `source` that carries it.
    unusable : list of int
        The channels of `source` that are left out.
    mics : acoular.MicGeom
        The microphones of the channels that it yields, turned by the yaw if that is significant.
    num_channels : int
        The number of usable channels.
    sample_freq, num_samples
        Those of `source`.
    digest : str
        A digest of all settings and samples. Its listeners hear of every change of a setting.
    """

    source = Instance(ac.SamplesGenerator)
    check = Instance(SelfCheck)
    gain = _of_the_check("gain")
    polarity = _of_the_check("polarity")
    delay = _of_the_check("delay")
    order = _of_the_check("order")
    unusable = Property()
    mics = Property()
    num_channels = Property()
    digest = digest_property("source")

    __repr__ = settings_repr

    def _known(self) -> SelfCheck:
        if self.check is None:
            raise ValueError("This ArrayCalibration is empty. Get one from calibrate_array.")
        return self.check

    def _get_unusable(self) -> list[int]:
        return np.flatnonzero(~self._known().usable).tolist()

    def _get_num_channels(self) -> int:
        return 0 if self.check is None else int(self.check.usable.sum())

    def _get_mics(self) -> ac.MicGeom:
        return ac.MicGeom(pos_total=corrected_positions(self._known()))

    def result(self, num: int = 128) -> Iterator[Floats]:
        """Yield corrected samples, in new blocks of shape (`num`, channels) and a shorter last."""
        check = self._known()
        if self.source is None or self.source.num_channels != len(check.order):
            raise ValueError(
                f"The calibration is of {len(check.order)} channels. Give it a source with as many."
            )
        held = np.zeros((0, self.num_channels))
        for piece in corrected_samples(self.source.result(_BLOCK), check, self.sample_freq):
            held = np.concatenate([held, piece])
            while len(held) >= num:
                yield held[:num].copy()
                held = held[num:]
        if len(held):
            yield held

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the calibration as HDF5, for `load` and the command's ``--array-calibration``.

        Raises
        ------
        FileExistsError
            If the file exists and `overwrite` is false.
        """
        path, check = Path(path).expanduser(), self._known()
        if not overwrite and os.path.lexists(path):
            raise FileExistsError(f"{path} exists. Choose another name, or set `overwrite`.")
        with new_file(path) as file:
            software = f"acoular-loeve {__version__}"
            file.attrs.update(format=_FORMAT, format_version=_FORMAT_VERSION, software=software)
            write_check(file, check)

    @classmethod
    def load(
        cls, path: str | os.PathLike[str], source: ac.SamplesGenerator | None = None
    ) -> "ArrayCalibration":
        """Read a calibration that `save` wrote, or that in a result file, for a `source`."""
        path = Path(path).expanduser()
        if not path.is_file():
            raise FileNotFoundError(f"{path}: there is no such calibration file. Check the path.")
        try:
            with open_file(path) as file:
                check, settings = read_check(file), json.loads(file.attrs.get("settings", "{}"))
        except (OSError, KeyError, TypeError, AttributeError, RuntimeError, ValueError):
            check, settings = None, {}
        if earlier := settings.get("array_calibration"):
            raise ValueError(f"{path} holds only what the calibration {earlier} left. Give that.")
        if check is None or not check.is_clear:
            raise ValueError(
                f"{path} holds no calibration of an array. Give the .h5 result of a clear pass-by, "
                "or a file that ArrayCalibration.save wrote."
            )
        return cls(check=check, source=source)


def corrected_samples(
    blocks: Iterable[Floats], check: SelfCheck, sample_freq: float, start: float = 0.0
) -> Iterator[Floats]:
    """Undo the channels' order, gain, polarity, delay and drift in `blocks` (samples, channels).

    The first sample is at `start` seconds in the recording. Yields blocks (samples, usable
    microphones) of other lengths, with as many samples in all.
    """
    kept = check.order[check.usable[check.order]]
    factors = (check.polarity * 10 ** (-check.gain / 20))[kept]
    lags = (check.delay + check.drift * (start - check.time))[kept] * sample_freq
    return advanced((block[:, kept] * factors for block in blocks), lags, check.drift[kept])


def corrected_positions(check: SelfCheck) -> Floats:
    """Return the usable microphones (3, n) in m, turned by the yaw if that is significant."""
    yaw = check.yaw if abs(check.yaw) > check.yaw_uncertainty else 0.0
    centre = check.mics.mean(axis=1, keepdims=True)
    turn = Rotation.from_rotvec(yaw * check.yaw_axis, degrees=True).as_matrix()
    places = check.mics + (turn - np.eye(3)) @ (check.mics - centre)
    return places[:, check.usable[check.order]]


def calibrate_array(
    source: ac.SamplesGenerator,
    steer: MovingSteer25D,
    *,
    start_t: float = 0.0,
    duration: float | None = None,
    memory_limit: float = 4.0,
) -> ArrayCalibration:
    """Find each channel's place, gain, polarity and delay from the sound of a pass-by.

    The loudest sources in the plane of the steering's grid are fitted together with the channels,
    the array's yaw, the distance and the speed of sound.

    Parameters
    ----------
    source : acoular.SamplesGenerator
        The recording, of at least six microphones.
    steer : MovingSteer25D
        The microphones, the motion to within a few per cent, and a grid on the vehicle. The
        microphones must see the sources, so it has free field or a ground.
    start_t, duration : float, optional
        The window in seconds in which to look. The default is the whole record.
    memory_limit : float
        The memory in GB that the window's samples may take.

    Returns
    -------
    ArrayCalibration
        The corrected `source`. Map it with its `mics`.

    Raises
    ------
    ValueError
        If the inputs do not fit each other, or no source stands out clearly enough.

    Examples
    --------
    >>> corrected = calibrate_array(samples, steer)  # doctest: +SKIP
    >>> steer.mics = corrected.mics  # doctest: +SKIP
    >>> LoeveClean(freq_data=LoeveSpectra(source=corrected), steer=steer)  # doctest: +SKIP
    """
    window = {"start_t": start_t, "duration": duration, "memory_limit": memory_limit}
    spectra = LoeveSpectra(source=source, cached=False, **window)
    check_inputs(spectra, steer)
    if not isinstance(steer.propagation, FreeField | Ground):
        raise ValueError(
            f"A calibration rests on the direct sound, which {type(steer.propagation).__name__} "
            "may block. Use a pass-by in plain view, with FreeField or Ground."
        )
    (record,) = spectra._records()
    found = None
    if source.num_channels >= LEAST_MICS:
        layout = layout_of(steer, record)
        found = diagnose(WhitenedSegment.of(record, layout), layout)
    if (clear := require_clear(found)).is_cut_short:
        warn(CUT_SHORT)
    return ArrayCalibration(source=source, check=summed_up(clear, steer.mics))


def require_clear(found: ArrayDiagnosis | None) -> ArrayDiagnosis:
    """Refuse to calibrate if the diagnosis could not test the channels, or has found no fit."""
    if found is None or not found.is_clear or (found.is_cut_short and not found.is_exact):
        raise ValueError(
            f"The array cannot be calibrated from this recording. That takes at least {LEAST_MICS} "
            "microphones, and a compact broadband source that stands out from the noise. Check the "
            "motion, the microphones' positions and the channels' order, or use a louder pass-by."
        )
    return found


def summed_up(found: ArrayDiagnosis, mics: ac.MicGeom) -> SelfCheck:
    """Sort a diagnosis's results by channel.

    `mics` may be in axes that are turned about z against the diagnosis's.
    """
    fit, wiring, state = found.fit, found.wiring, microphones(found)
    layout, of_channel = fit.layout, np.argsort(wiring.order)
    errors, margins = found.geometry
    names = [
        " ".join(name for name, (chosen, _) in state.faults.items() if chosen[n])
        for n in of_channel
    ]
    # The matrix from the layout's axes to those of `mics`.
    turn = (mics.pos[0] + 1j * mics.pos[1]) @ (layout.mics[0] - 1j * layout.mics[1])
    back = Rotation.from_euler("z", np.angle(turn)).as_matrix()
    at_rest = [layout.at_rest(s.position.values) for s in fit.sources if not s.position.moves]
    return SelfCheck(
        channels=np.delete(np.arange(mics.pos_total.shape[1]), mics.invalid_channels),
        mics=np.array(mics.pos),
        order=wiring.order,
        gain=state.gain[of_channel],
        polarity=np.where(fit.used, wiring.signs, 1)[of_channel],
        delay=state.delay[of_channel],
        drift=fit.drifts[of_channel],
        time=fit.middle,
        coherence=state.coherence[of_channel],
        usable=fit.used[of_channel],
        faults=np.array(names),
        is_clear=found.is_clear,
        band=np.array([LOWEST, 1]) * found.segment.top,
        yaw=float(np.degrees(errors[YAW])),
        yaw_uncertainty=float(np.degrees(margins[YAW])),
        yaw_axis=back @ layout.axes[1],
        distance=float(layout.axes[2] @ layout.centre + layout.depth * (1 + errors[SCALE])),
        distance_uncertainty=float(layout.depth * margins[SCALE]),
        sound_speed=float(layout.c * (1 + errors[SOUND])),
        sound_speed_uncertainty=float(layout.c * margins[SOUND]),
        ground=mirror_plane(fit)[0],
        at_rest=(np.reshape(at_rest, (-1, 3)) + layout.centre) @ back.T,
        at_rest_levels=np.full(len(at_rest), np.nan),
    )
