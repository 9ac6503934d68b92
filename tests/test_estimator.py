"""The estimate of the Loève spectrum, from every kind of source."""

import acoular as ac

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from passby import SMALL, PassBy, db, peak, rect
from scipy import signal
from traits.api import Any, Int

import acoular_loeve as al

RATE = 1000.0


def noise(length=300, channels=3, seed=0):
    return np.random.default_rng(seed).normal(size=(length, channels))


def held(data, rate=RATE):
    return ac.TimeSamples(data=data, sample_freq=rate)


def by_definition(data, tapers, f, f2, first=0):
    """(2/fs) (1/K) Σ_k z_nk(f) conj z_mk(f2), for samples that begin at the index `first`."""

    def z(n, taper, frequency):
        turn = -2j * np.pi * frequency / RATE
        return sum(taper[t] * data[t, n] * np.exp(turn * (first + t)) for t in range(len(data)))

    out = np.zeros((data.shape[1],) * 2, dtype=complex)
    for taper in tapers / np.linalg.norm(tapers, axis=1, keepdims=True):
        for n, m in np.ndindex(out.shape):
            out[n, m] += z(n, taper, f) * np.conj(z(m, taper, f2))
    return 2 / RATE * out / len(tapers)


def assert_estimates(source, data, **window):
    """The estimate from `source` is that from `data`."""
    found, expected = (al.LoeveSpectra(source=s, **window) for s in (source, held(data)))
    np.testing.assert_allclose(found.loeve(100, 123.4), expected.loeve(100, 123.4), rtol=1e-9)


class Reusing(ac.SamplesGenerator):
    """Yields blocks of its own size in one buffer, however many samples it has promised."""

    data = Any()
    block = Int(37)

    def _get_digest(self):
        return ""

    def result(self, num):
        buffer = np.empty((self.block, self.num_channels))
        for start in range(0, len(self.data), self.block):
            part = self.data[start : start + self.block]
            buffer[: len(part)] = part
            yield buffer[: len(part)]


def reusing(data, promised):
    return Reusing(data=data, sample_freq=RATE, num_channels=data.shape[1], num_samples=promised)


@pytest.mark.parametrize(
    ("settings", "tapers"),
    [
        ({}, signal.windows.tukey(102, 0.1)[None, 1:-1]),
        ({"num_tapers": 1}, signal.windows.dpss(100, 0.5, 1)),
        ({"num_tapers": 5}, signal.windows.dpss(100, 2.5, 5)),
        ({"bandwidth": 20.0}, signal.windows.dpss(100, 2, 4)),
        ({"bandwidth": 40.0, "num_tapers": 3}, signal.windows.dpss(100, 4, 3)),
    ],
)
@pytest.mark.parametrize(("f", "f2"), [(120, 170), (123.4, 120), (0, 500)])
def test_the_definition(settings, tapers, f, f2):
    spectra = al.LoeveSpectra(source=held(noise()), start_t=0.037, duration=0.1, **settings)
    expected = by_definition(noise()[37:137], tapers, f, f2, first=37)
    np.testing.assert_allclose(spectra.loeve(f, f2), expected, atol=1e-12)


@given(st.integers(16, 300), st.floats(0, 500), st.floats(0, 500))
def test_swapping_the_frequencies_conjugates(length, f, f2):
    spectra = al.LoeveSpectra(source=held(noise(length)), num_tapers=3)
    np.testing.assert_allclose(spectra.loeve(f, f2), spectra.loeve(f2, f).conj().T, atol=1e-14)


@given(st.integers(16, 700), st.floats(0, 1))
def test_no_step_between_frequencies_on_and_off_the_grid(length, place):
    spectra = al.LoeveSpectra(source=held(noise(length + 9)), start_t=0.009, num_tapers=2)
    f = max(1, int(place * (length // 2))) * RATE / length
    np.testing.assert_allclose(
        spectra.loeve(min(f, 500), 50), spectra.loeve(f - 1e-7, 50), atol=1e-7
    )


@pytest.mark.parametrize("tapers", [None, 32])
def test_the_diagonal_is_scipys_and_acoulars_cross_spectrum(tapers):
    first = noise(8194, 1)[:, 0]
    data = np.c_[first[2:], 0.5 * first[:-2]]  # the second channel lags by 2 ms
    spectra = al.LoeveSpectra(source=held(data), num_tapers=tapers)
    ours = np.mean([spectra.loeve(f, f) for f in np.arange(410, 819) * RATE / 8192], axis=0)
    assert np.angle(ours[0, 1]) == pytest.approx(2 * np.pi * 75 * 0.002, abs=0.02)

    # SciPy conjugates its first argument.
    freqs, scipys = signal.csd(data.T[None], data.T[:, None], RATE, nperseg=256, noverlap=192)
    band = (freqs >= 50) & (freqs <= 100)
    np.testing.assert_allclose(ours, scipys[..., band].mean(axis=-1), rtol=0.03)
    theirs = ac.PowerSpectra(source=held(data), block_size=256, window="Hanning", overlap="75%")
    np.testing.assert_allclose(ours, theirs.csm[:][band].mean(axis=0) * 256 / RATE, rtol=0.03)


def test_a_later_window_keeps_the_phases_of_the_first_sample():
    times = np.arange(2000)[:, None] / RATE
    tones = np.cos(2 * np.pi * np.array([100, 130]) * times + [0.3, 1.0])
    for start_t in 0.0, 0.1234, 0.777:
        spectra = al.LoeveSpectra(source=held(tones), start_t=start_t, duration=1.0)
        assert np.angle(spectra.loeve(100, 130)[0, 1]) == pytest.approx(-0.7, abs=1e-3)


def test_the_frequency_axis():
    spectra = al.LoeveSpectra(source=held(noise()), line_spacing=120.0)
    assert spectra.fftfreq().tolist() == [0, 120, 240, 360, 480]


WINDOWS = pytest.mark.parametrize("window", [{}, {"start_t": 0.051, "duration": 0.1}])


@WINDOWS
@pytest.mark.parametrize(("start", "stop"), [(20, 280), (-250, -10), (0, 999)])
def test_masks_and_calibration(start, stop, window):
    data, factors = noise(channels=4), np.array([1.0, 2.0, 3.0, 4.0])
    masked = ac.MaskedTimeSamples(
        data=data, sample_freq=RATE, start=start, stop=stop, invalid_channels=[1]
    )
    assert_estimates(masked, data[start:stop, [0, 2, 3]], **window)
    calibrated = ac.Calib(source=masked, data=factors, invalid_channels=[1])
    assert_estimates(calibrated, (data * factors)[start:stop, [0, 2, 3]], **window)
    stage = ac.MaskedTimeOut(source=calibrated, start=5, invalid_channels=[0])
    assert_estimates(stage, (data * factors)[start:stop, [2, 3]][5:], **window)


@WINDOWS
@pytest.mark.parametrize("library", ["pytables", "h5py"])
def test_a_file(library, window, tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("time_data", data=noise()).attrs["sample_freq"] = RATE
    ac.config.h5library = library
    source = ac.MaskedTimeSamples(file=tmp_path / "a.h5", start=3, invalid_channels=[0])
    assert_estimates(source, noise()[3:, 1:], **window)
    source._h5f.close()


@WINDOWS
def test_a_filter_settles_before_the_window(window):
    band = ac.FiltOctave(source=held(noise(5000)), band=100.0)
    assert_estimates(band, signal.sosfilt(band.sos, noise(5000), axis=0), **window)


@pytest.mark.parametrize("chain", ["weighted", "twice", "nested", "read-only"])
def test_mixers_leave_the_users_samples_alone(chain):
    a, b, c = (noise(seed=seed) for seed in range(3))
    a.flags.writeable = chain != "read-only"
    first = held(a)
    other = first if chain == "twice" else held(b)
    source = ac.SourceMixer(sources=[first, other], weights=[2.0, 3.0])
    expected = 2 * a + 3 * other.data
    if chain == "nested":
        source, expected = ac.Mixer(source=held(c), sources=[source]), expected + c
    for _ in range(2):
        assert_estimates(source, expected)
    assert first.data is a
    assert np.array_equal([a, b, c], [noise(seed=seed) for seed in range(3)])


@WINDOWS
@pytest.mark.parametrize("promised", [300, 400])
def test_a_source_that_reuses_its_buffer_or_ends_early(promised, window):
    assert_estimates(reusing(noise(), promised), noise(), **window)


def test_a_source_without_an_end_needs_a_duration():
    assert_estimates(reusing(noise(), -1), noise(), start_t=0.1, duration=0.1)
    with pytest.raises(ValueError, match="no end"):
        al.LoeveSpectra(source=reusing(noise(), -1)).loeve(1, 1)


@pytest.mark.parametrize("window", [{"duration": 0.35}, {"start_t": 0.32}])
def test_a_window_beyond_an_early_end(window):
    with pytest.raises(ValueError, match="outside the record"):
        al.LoeveSpectra(source=reusing(noise(), 400), **window).loeve(1, 1)


def test_a_subclass_is_read_through_its_result():
    class Doubled(ac.TimeSamples):
        def result(self, num=128):
            return (2 * block for block in super().result(num))

    assert_estimates(Doubled(data=noise(), sample_freq=RATE), 2 * noise())


@pytest.mark.parametrize("dtype", ["int16", "float32", ">f8"])
def test_types_of_samples(dtype):
    data = (9000 * noise()).astype(dtype)
    assert_estimates(held(np.asfortranarray(data)), data.astype(float))


def test_samples_that_are_huge_but_finite():
    data = np.full((300, 2), 3e37, dtype=np.float32)
    assert np.isfinite(al.LoeveSpectra(source=held(data)).loeve(0, 0)).all()


def test_an_average_refers_each_pass_by_to_its_time_origin():
    records = noise(100, seed=1), noise(100, seed=2)
    members = [
        al.LoeveSpectra(source=held(np.r_[noise(lead), data]), start_t=lead / RATE, num_tapers=3)
        for lead, data in zip((13, 58), records, strict=True)
    ]
    average = al.LoeveAverage(spectra=members, time_origins=[0.013, 0.058])
    tapers = signal.windows.dpss(100, 1.5, 3)
    expected = np.mean([by_definition(data, tapers, 123.4, 170) for data in records], axis=0)
    np.testing.assert_allclose(average.loeve(123.4, 170), expected, atol=1e-12)
    n, m = np.array([0, 2, 1]), np.array([1, 0, 1])
    entries = average._entries(123.4, np.full(3, 17), n, m)
    np.testing.assert_allclose(entries, expected[n, m], atol=1e-12)
    average.time_origins = None
    plain = np.mean([member.loeve(123.4, 170) for member in members], axis=0)
    np.testing.assert_allclose(average.loeve(123.4, 170), plain, atol=1e-12)


def test_the_map_of_an_average():
    scene, place, leads = PassBy(mics=SMALL), (0.8, -0.4, 4.0), [0, 333, 1200, 90]
    grid = rect((-2, 2), (-0.8, 0.8), 4.0, 0.4)
    records = [scene.record((place, scene.white(seed))) for seed in range(4)]
    members = [
        al.LoeveSpectra(source=held(np.pad(record.data, ((lead, 0), (0, 0))), 8000.0))
        for record, lead in zip(records, leads, strict=True)
    ]
    average = al.LoeveAverage(spectra=members, time_origins=np.divide(leads, 8000))
    beamformer = al.LoeveBeamformer(freq_data=average, steer=scene.steer(grid))
    values = beamformer.synthetic(2000, 3)
    singles = [scene.map(record, grid).synthetic(2000, 1).max() for record in records]
    assert np.allclose(peak(grid, values), place)
    assert abs(db(beamformer.synthetic(2000, 1).max() / np.mean(singles))) < 0.1
    assert abs(scene.level_error(values.max(), 2000)) < 1
    average.time_origins += 0.004  # each record is then 0.4 m further on at t = 0
    assert np.allclose(peak(grid, beamformer.synthetic(2000, 3)), (1.2, -0.4, 4.0))
