"""The removal of the sound of a source at rest from a record.

Its signal is the output y of a beam, without what the fitted moving sources put into that beam as
they cross it. Each channel then loses the part that it has in common with y.
"""

from dataclasses import replace

import numpy as np
from scipy import fft, ndimage, signal

from acoular_loeve._base.typing import Complexes, Floats, Ints
from acoular_loeve._maths.model.multitaper import Record
from acoular_loeve._maths.numerics.phasors import phasor

from .diagnosis import ArrayDiagnosis
from .fit import ArrayFit
from .segment import LOWEST, cut

#: Each sweep narrows the angle within which a crossing source cannot be told from that at rest.
#: With two, the samples that are left differ by 0.2 dB.
_SWEEPS = 8
#: The moving sources are followed for this many segments, and up to this many times the band's
#: top. Beyond those, their sound in the beam counts as that of the source at rest.
_LONGER, _WIDER = 3, 1.5
#: The frames in s, and the tiles (frequencies, frames) over which the beam's power is averaged.
_FRAME, _TILES = 0.032, (5, 5)
#: A record has at least this many frames, or the beam would have no usual power.
_LEAST_FRAMES = 8
#: Where the beam holds more than this many times its usual power, the rest is the vehicle's, and
#: would be taken out with the source.
_USUAL = 2.0
#: Sound is steady if, in all but the second fraction of the record, it has the first fraction of
#: its power in the segment. Otherwise a rail's sound or an echo would be taken out.
_STEADY, _QUIETEST = 0.25, 0.1
#: Samples of padding beyond the delays, for the ringing of their fractions.
_RINGING = 64
#: A channel's response to the source is fitted in bands of this ratio, and at least this many bins.
_BAND_RATIO, _LEAST_BINS = 2 ** (1 / 3), 200


def take_out(record: Record, diagnosis: ArrayDiagnosis, index: int) -> tuple[Floats, Floats] | None:
    """Subtract the diagnosis's source `index`, which is at rest, from a whole record.

    Returns the samples (samples, channels) that are left, and the source's sound (samples,) at the
    array's centre. Returns None if that sound comes and goes, as that of a rail or an echo does.
    """
    fit, wiring, rate = diagnosis.fit, diagnosis.wiring, record.sample_freq
    late, gain = (row[0] for row in fit.layout.rays(fit.sources[index].position, np.zeros(1)))
    late, gain = late + fit.delays + fit.lags, gain * fit.gains
    levels = diagnosis.segment.levels[wiring.order] + 1e-30
    count = len(record.samples)
    size = fft.next_fast_len(count + int(2 * np.abs(late).max() * rate) + _RINGING, real=True)
    f = fft.rfftfreq(size, 1 / rate)

    def aligned(n: int) -> Complexes:
        return fft.rfft(record.samples[:, wiring.order[n]], size) * phasor(f * late[n])

    weights = fit.used * wiring.signs * gain / levels / (gain[fit.used] ** 2).sum()
    beam = fft.irfft(sum(weights[n] * aligned(n) for n in np.flatnonzero(fit.used).tolist()), size)
    first, crossing = _crossing(record, diagnosis, index)
    crossing = crossing[: count - first]
    beam[first : first + len(crossing)] -= crossing
    during = np.array([0, diagnosis.segment.duration]) + fit.excerpt.start - record.start
    steady = _steady_part(beam[:count], rate, during, diagnosis.segment.top)
    if steady is None:
        return None

    whole, wanted = fft.rfft(beam), fft.rfft(steady, size)
    edges = _edges(len(f))
    centres, power = (edges + np.append(edges[1:], len(f))) / 2, np.abs(whole) ** 2
    samples = np.array(record.samples)
    for n, channel in enumerate(wiring.order):
        common = np.add.reduceat(aligned(n) * whole.conj(), edges)
        response = np.interp(
            np.arange(len(f)), centres, common / np.add.reduceat(power + 1e-60, edges)
        )
        samples[:, channel] -= fft.irfft(wanted * response * phasor(-f * late[n]), size)[:count]
    return samples, steady * np.median((levels * fit.gains)[fit.used])


def _crossing(record: Record, diagnosis: ArrayDiagnosis, index: int) -> tuple[int, Floats]:
    """Compute the moving sources' sound in the beam. Returns its first sample's index, and it."""
    known = diagnosis.fit
    top = min(_WIDER * diagnosis.segment.top, record.sample_freq / 2)
    excerpt = cut(record, known.layout, top, _LONGER)
    samples = (excerpt.samples / (diagnosis.segment.levels[:, None] + 1e-30)).astype(np.float32)
    samples = replace(diagnosis.wiring, lags=known.lags * excerpt.rate).apply(samples)
    fit = ArrayFit(replace(excerpt, samples=samples), known.layout, known.used)
    fit.gains, fit.delays, fit.drifts = known.gains, known.delays, known.drifts
    # The first source in a sweep takes most of what two have in common.
    order = sorted(range(len(known.sources)), key=lambda k: -known.share(known.sources[k]))
    for k in order:
        fit.add(known.sources[k].position)
    for _ in range(_SWEEPS):
        fit.sweep()
    sound = np.zeros_like(fit.residual)
    for source in fit.moving:
        source.operator.subtract(-source.signal, sound)
    beam = fit.beam(fit.sources[order.index(index)], sound)[excerpt.hop :][: excerpt.length]
    beam = signal.resample(beam, round(excerpt.length * record.sample_freq / excerpt.rate))
    return round((excerpt.start - record.start) * record.sample_freq), beam


def _steady_part(beam: Floats, rate: float, segment: Floats, top: float) -> Floats | None:
    """Filter a `beam` down to the sound that is always there; None if there is none.

    `segment` holds the check's first and last second in the beam, and `top` its top in Hz.
    """
    length = 2 * int(min(_FRAME * rate, len(beam) / _LEAST_FRAMES) / 2)
    transform = signal.ShortTimeFFT(signal.windows.hann(length, sym=False), length // 2, rate)
    spectra = transform.stft(beam)
    power = ndimage.uniform_filter(np.abs(spectra) ** 2, _TILES, mode="nearest").clip(1e-60)
    usual = np.median(power, axis=1, keepdims=True)
    course = (power / usual)[(transform.f > LOWEST * top) & (transform.f < top)].mean(axis=0)
    first, last = (segment / transform.delta_t).astype(int)
    during = course[first : last + 1]
    if np.quantile(course, _QUIETEST) < _STEADY * np.median(during):
        return None
    return transform.istft(spectra * np.minimum(_USUAL * usual / power, 1), k1=len(beam))


def _edges(bins: int) -> Ints:
    """Return the first bin of each band in which a channel's response is fitted."""
    edges = [0]
    while (edge := max(int(edges[-1] * _BAND_RATIO), edges[-1] + _LEAST_BINS)) < bins - _LEAST_BINS:
        edges.append(edge)
    return np.array(edges)
