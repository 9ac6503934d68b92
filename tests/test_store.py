"""The result store, stale results, and copies of our objects."""

import copy
import os
import pickle
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import acoular as ac
from acoular.h5cache import H5cache

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from passby import SMALL, PassBy, as_signal, held, points, rect
from traits.api import Callable

import acoular_loeve as al
from acoular_loeve import spectra
from acoular_loeve._cache import store as cache_files
from acoular_loeve._cache.digest import content_digest
from acoular_loeve._cache.store import CacheEntry
from acoular_loeve._maths.beamforming.focusing import Focuser


def noise(seed=0):
    """Samples that begin with zeros, which is all that Acoular's digest sees of them."""
    return np.pad(np.random.default_rng(seed).normal(size=(799, 16)), ((1, 0), (0, 0)))


def beamformer(source=None, **settings):
    scene = PassBy(speed=50.0, duration=0.1, mics=ac.MicGeom(pos_total=SMALL.pos.copy()))
    grid = rect((-1, 1), (0, 0.5), 2.0, 0.5)
    return scene.map(source or held(noise()), grid, **{"r_diag": False, **settings})


def band(owner):
    return owner.synthetic(1000, 3)


def uncached(owner):
    """The band without the store."""
    mode, ac.config.global_caching = ac.config.global_caching, "none"
    values = band(owner)
    ac.config.global_caching = mode
    return values


def files(store):
    return {path.name: path.stat().st_ino for path in store.glob("*.h5")}


def write_recording(path, data):
    path.parent.mkdir(exist_ok=True)
    with h5py.File(path, "w") as file:
        file.create_dataset("time_data", data=data).attrs["sample_freq"] = 8000.0
    return path


def run(code, store):
    """Start a new process that has this module's names and uses the store."""
    setup = f"from test_store import *; ac.config.cache_dir = {str(store)!r}\n"
    return subprocess.Popen(
        [sys.executable, "-c", setup + code],
        cwd=Path(__file__).parent,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    )


@pytest.fixture(autouse=True)
def caching(store):
    ac.config.global_caching = "individual"


@pytest.fixture(params=["pytables", "h5py"])
def library(request, store):
    """The test runs with each of Acoular's HDF5 libraries."""
    ac.config.h5library = request.param


@pytest.fixture
def computed(monkeypatch):
    """A list that grows whenever maps are computed."""
    calls, original = [], Focuser.maps

    def counted(*args, **settings):
        calls.append(args)
        return original(*args, **settings)

    monkeypatch.setattr(Focuser, "maps", counted)
    return calls


@pytest.mark.parametrize(
    ("mode", "cached", "reads", "writes"),
    [
        ("individual", True, True, True),
        ("individual", False, False, False),
        ("all", False, True, True),
        ("none", True, False, False),
        ("readonly", True, True, False),
        ("overwrite", True, False, True),
    ],
)
def test_the_five_modes(library, mode, cached, reads, writes, store, computed, capfd):
    ac.config.global_caching = mode
    expected = band(beamformer(cached=cached))
    assert bool(files(store)) == writes
    ac.config.global_caching = "all"
    band(beamformer())
    before, ac.config.global_caching = files(store), mode
    computed.clear()
    assert np.array_equal(band(beamformer(cached=cached)), expected)
    assert (not computed) == reads
    assert (files(store) != before) == (mode == "overwrite")
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(("writer", "reader"), [("pytables", "h5py"), ("h5py", "pytables")])
def test_each_library_reads_what_the_other_wrote(writer, reader, computed, monkeypatch):
    ac.config.h5library = writer
    first = beamformer()
    expected = band(first), first.freq_data.loeve(1000, 2000)
    ac.config.h5library = reader
    monkeypatch.delattr(spectra, "spectra_on_grid")
    second = beamformer()
    assert np.array_equal(band(second), expected[0])
    assert np.array_equal(second.freq_data.loeve(1000, 2000), expected[1])
    assert len(computed) == 1


def test_arrays_of_every_kind_come_back(library):
    arrays = {
        "real": np.arange(6, dtype=np.float32).reshape(2, 3).T,
        "complex": np.array([1 + 2j], np.complex64),
        "flags": np.array([True, False]),
        "empty": np.zeros((0, 3)),
    }
    CacheEntry("Test", "_1", True).save(arrays)
    loaded = CacheEntry("Test", "_1", True).load()
    assert set(loaded) == set(arrays)
    for name, array in arrays.items():
        np.testing.assert_array_equal(loaded[name], array, strict=True)


def test_new_lines_join_the_stored_ones(computed):
    low, high = band(beamformer()), beamformer().synthetic(2000, 3)
    third = beamformer()
    assert np.array_equal([band(third), third.synthetic(2000, 3)], [low, high])
    assert len(computed) == 2


def test_sectors_from_a_fresh_object_and_from_the_store():
    first, second = (beamformer().integrate(ac.CircSector(r=0.6), (900, 1000)) for _ in range(2))
    assert first[0].tolist() == [900, 920, 940, 960, 980]
    assert first[1].all()
    assert np.array_equal(first, second)


def test_an_entry_of_other_code_is_not_read(monkeypatch, computed):
    band(beamformer())
    assert cache_files.PACKAGE_DIGEST.startswith(al.__version__)
    monkeypatch.setattr(cache_files, "PACKAGE_DIGEST", "another")
    band(beamformer())
    assert len(computed) == 2


@pytest.mark.slow
def test_a_new_process_reads_the_store_and_is_killed_while_it_writes(store, computed):
    expected = band(beamformer())
    before = files(store)
    code = """
import tables
compute, Focuser.maps = Focuser.maps, None
print(band(beamformer()).tolist(), flush=True)
Focuser.maps = compute
write = tables.File.create_array
def write_and_wait(file, *args):
    write(file, *args)
    file.flush()
    print("writing", flush=True)
    input()
tables.File.create_array = write_and_wait
beamformer().synthetic(2000, 3)
"""
    with run(code, store) as child:
        assert child.stdout.readline().strip() == str(expected.tolist())
        assert child.stdout.readline().strip() == "writing"
        assert np.array_equal(band(beamformer()), expected)  # the writer blocks nobody
        child.kill()
    assert child.returncode
    assert files(store) == before
    assert np.array_equal(band(beamformer()), expected)
    assert len(computed) == 1
    assert np.array_equal(
        beamformer().synthetic(2000, 3), beamformer(cached=False).synthetic(2000, 3)
    )
    assert files(store) != before


def test_a_locked_file(library, store):
    fcntl = pytest.importorskip("fcntl")
    expected = band(beamformer())
    with next(store.iterdir()).open("r+b") as file:
        fcntl.flock(file, fcntl.LOCK_EX)  # as HDF5 does for a writer
        with pytest.warns(al.LoeveWarning, match="locked or damaged"):
            assert np.array_equal(band(beamformer()), expected)
    assert np.array_equal(band(beamformer()), expected)
    assert not H5cache.busy


@pytest.mark.parametrize("damage", ["empty", "cut", "text", "last value", "another entry"])
def test_a_damaged_file_is_replaced(library, damage, store, computed):
    band(beamformer(held(noise(1))))
    other = next(store.iterdir())
    expected = band(beamformer())
    (path,) = set(store.iterdir()) - {other}
    content = path.read_bytes()
    with h5py.File(path) as file:
        value = file["maps"][-1, -1].tobytes()
    path.write_bytes(
        {
            "empty": b"",
            "cut": content[: len(content) // 2],
            "text": b"not HDF5" * 500,
            "last value": content.replace(value, bytes(len(value))),
            "another entry": other.read_bytes(),
        }[damage]
    )
    with pytest.warns(al.LoeveWarning, match="locked or damaged"):
        assert np.array_equal(band(beamformer()), expected)
    assert np.array_equal(band(beamformer()), expected)
    assert len(computed) == 3


def test_no_wrong_byte_goes_unnoticed(library, store):
    """HDF5 itself may crash or loop on a file with a wrong byte, so it must never see one."""
    entry = CacheEntry("Test", "_1", True)
    entry.save({"values": np.arange(9.0)})
    path = next(store.iterdir())
    content = path.read_bytes()
    for place in range(0, len(content), 7):
        path.write_bytes(content[:place] + bytes([content[place] ^ 0xFF]) + content[place + 1 :])
        with pytest.warns(al.LoeveWarning, match="wrong checksum"):
            assert entry.load() == {}


def test_a_store_that_cannot_be_written(library, store):
    expected = uncached(beamformer())
    store.rmdir()
    store.write_text("a file in the folder's place")
    with pytest.warns(al.LoeveWarning) as caught:
        assert np.array_equal(band(beamformer()), expected)
    assert "could not be written" in str(caught[-1].message)


def test_a_read_only_store_is_read_and_warns_of_what_it_cannot_keep(library, store, computed):
    expected = band(beamformer())
    next(store.iterdir()).chmod(0o444)
    store.chmod(0o555)
    if os.access(store, os.W_OK):
        pytest.skip("this user may write anywhere")
    assert np.array_equal(band(beamformer()), expected)
    assert len(computed) == 1
    with pytest.warns(al.LoeveWarning, match="could not be written"):
        assert beamformer().synthetic(2000, 3).all()
    store.chmod(0o755)


def test_threads_share_an_entry(store):
    expected = uncached(beamformer())
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(band, [beamformer() for _ in range(8)]))
    assert all(np.array_equal(values, expected) for values in results)
    assert len(list(store.iterdir())) == 1


def nudge(array, index):
    array[index] += 0.25


CHANGES = {
    "source": lambda b: b.freq_data.trait_set(source=held(noise(1))),
    "data": lambda b: b.freq_data.source.trait_set(data=noise(1)),
    "one sample": lambda b: nudge(b.freq_data.source.data, (400, 7)),
    "sample_freq": lambda b: b.freq_data.source.trait_set(sample_freq=8100.0),
    "start_t": lambda b: b.freq_data.trait_set(start_t=0.01),
    "duration": lambda b: b.freq_data.trait_set(duration=0.09),
    "num_tapers": lambda b: b.freq_data.trait_set(num_tapers=3),
    "bandwidth": lambda b: b.freq_data.trait_set(bandwidth=20.0),
    "line_spacing": lambda b: b.freq_data.trait_set(line_spacing=30.0),
    "grid": lambda b: b.steer.trait_set(grid=rect((-1, 1), (0, 0.5), 2.5, 0.5)),
    "grid.z": lambda b: b.steer.grid.trait_set(z=2.5),
    "grid.increment": lambda b: b.steer.grid.trait_set(increment=0.25),
    "mics": lambda b: b.steer.mics.trait_set(pos_total=SMALL.pos[:, ::-1]),
    "one microphone": lambda b: nudge(b.steer.mics.pos_total, (0, 7)),
    "trajectory": lambda b: b.steer.trajectory.points.update({0.1: (2.0, 0.0, 0.0)}),
    "ref": lambda b: b.steer.trait_set(ref=2.0),
    "ref as a point": lambda b: b.steer.trait_set(ref=(0.0, 1.0, 0.0)),
    "c": lambda b: b.steer.env.trait_set(c=340.0),
    "wind": lambda b: b.steer.trait_set(env=ac.UniformFlowEnvironment(ma=0.02)),
    "conv_exponent": lambda b: b.steer.trait_set(conv_exponent=2.0),
    "max_angle": lambda b: b.steer.trait_set(max_angle=40.0),
    "absorption": lambda b: b.steer.trait_set(absorption=al.AirAbsorption()),
    "ground": lambda b: b.steer.trait_set(
        propagation=al.Ground(point=(0, -2, 0), normal=(0, 1, 0))
    ),
    "r_diag": lambda b: b.trait_set(r_diag=True),
    "precision": lambda b: b.trait_set(precision="float32"),
}


@pytest.mark.parametrize("name", CHANGES)
def test_a_change_changes_the_result(name):
    used, fresh = beamformer(), beamformer()
    before, digest = band(used), used.digest
    CHANGES[name](used)
    CHANGES[name](fresh)
    assert not np.array_equal(band(used), before)
    assert np.array_equal(band(used), uncached(fresh))
    assert used.digest != digest


# Changes within an array cannot be heard.
@pytest.mark.parametrize("name", [name for name in CHANGES if not name.startswith("one ")])
def test_a_listener_hears_of_a_change_and_then_gets_the_new_map(name):
    """SpectAcoular's presenters listen in this way."""
    owner, shown = pickle.loads(pickle.dumps(beamformer())), []
    band(owner)
    owner.on_trait_change(lambda: shown.append(band(owner)), "digest")
    CHANGES[name](owner)
    fresh = beamformer()
    CHANGES[name](fresh)
    assert np.array_equal(shown[-1], uncached(fresh))


def test_a_listener_hears_of_the_settings_of_subclasses_and_members():
    member = al.LoeveSpectra(source=ac.Calib(source=held(noise()), data=np.ones(16)))
    steer = beamformer().steer.trait_set(absorption=al.AirAbsorption())
    steer.propagation = al.BEM25D([np.eye(3)], al.Ground((0, -2, 0), (0, 1, 0)))
    average, heard = al.LoeveAverage(spectra=[member]), []
    owners = (
        al.LoeveNNLS(freq_data=average, steer=steer),
        al.LoeveCorrelation(freq_data=average, steer=steer),
    )
    for owner in owners:
        owner.on_trait_change(lambda new: heard.append(new), "digest")
    for target, setting, value in [
        (member, "start_t", 0.01),
        (member.source, "invalid_channels", [3]),
        (member.source.source, "data", noise(1)),
        (average, "time_origins", [0.5]),
        (steer.absorption, "humidity", 80.0),
        (steer.propagation, "refinement", 2.0),
        (steer.propagation.ground, "point", (0, -3, 0)),
        (owners[0], "sparsity", 0.1),
        (owners[1], "seed", 1),
    ]:
        before = {owner.digest for owner in owners}
        setattr(target, setting, value)
        assert set() < {owner.digest for owner in owners} - before <= set(heard), setting


def scaled_solver(focuser, factor):
    def solve(lines):
        maps = focuser.maps(lines, False)
        return lines, factor * maps.power, maps.shadow

    return solve


def as_kind(kind, **settings):
    plain = beamformer()
    return kind(freq_data=plain.freq_data, steer=plain.steer, r_diag=False, **settings)


def test_a_users_solver_never_gets_a_stale_map(tmp_path):
    path, gains = tmp_path / "gain.txt", [1.0]

    class Mine(al.LoeveBeamformer):
        def _solver(self, focuser):
            return scaled_solver(focuser, gains[0] * float(path.read_text()))

    expected = band(beamformer())
    for gain in 2, 4:
        path.write_text(str(gain))
        assert np.array_equal(band(owner := as_kind(Mine)), gain * expected)
    gains[0] = 2.0
    assert np.array_equal(band(owner), 8 * expected)
    Mine._solver = lambda self, focuser: scaled_solver(focuser, 16.0)
    assert np.array_equal(band(owner), 16 * expected)


def test_a_callable_trait_never_gets_a_stale_map():
    class Weighted(al.LoeveBeamformer):
        weight = Callable()

        def _solver(self, focuser):
            return scaled_solver(focuser, self.weight())

    def weight():
        return gain

    expected, kept = band(beamformer()), as_kind(Weighted, weight=weight)
    for gain in 1.0, 2.0, 4.0:
        assert np.array_equal(band(kept), gain * expected)
        assert np.array_equal(band(as_kind(Weighted, weight=lambda g=gain: g)), gain * expected)


def test_a_source_whose_class_is_redefined_is_read_again():
    def edition(gain):
        class Louder(ac.TimeOut):
            def result(self, num):
                return (gain * block for block in self.source.result(num))

        return Louder(source=held(noise()))

    owner = beamformer(edition(1.0))
    expected = band(owner)
    owner.freq_data.source = edition(2.0)
    assert np.allclose(band(owner), 4 * expected)


def test_opaque_objects_never_share_a_digest():
    """Python gives the place in memory, and so the id, of a deleted object to the next one."""
    assert len({content_digest(threading.Lock()) for _ in range(20)}) == 20
    lock = threading.Lock()
    assert content_digest(lock) == content_digest(lock)


def test_lines_that_are_asked_for_singly_are_written_once(monkeypatch, computed):
    written, write = [], CacheEntry._write

    def counted(entry, arrays):
        written.extend(arrays["lines"])
        write(entry, arrays)

    monkeypatch.setattr(CacheEntry, "_write", counted)
    owner = beamformer()
    expected = [owner.result[line] for line in range(40, 50)]
    assert written == list(range(40, 50))
    assert np.array_equal(beamformer().result[40:50], expected)
    assert len(computed) == 10


def test_a_change_changes_the_stored_spectra():
    data = noise()
    estimate = al.LoeveSpectra(source=held(data))
    before = estimate.loeve(1000, 2000)
    nudge(data, (400, 7))
    changed = estimate.loeve(1000, 2000) != before
    assert changed[7].all()
    assert not changed[:7, :7].any()


def test_masks_and_calibrations_that_acoular_confuses():
    def masked(**mask):
        return ac.MaskedTimeSamples(data=noise(), sample_freq=8000.0, **mask)

    def calibrated(invalid):
        return ac.Calib(source=masked(), data=np.arange(1.0, 18.0), invalid_channels=[invalid])

    pairs = (masked(start=1, stop=23450), masked(start=12, stop=3450)), map(calibrated, (3, 4))
    for first, second in pairs:
        assert first.digest == second.digest
        assert not np.allclose(band(beamformer(first)), band(beamformer(second)))


def test_files_of_the_same_name_and_a_file_that_is_replaced(tmp_path):
    ac.config.h5library = "h5py"
    paths = [write_recording(tmp_path / str(seed) / "a.h5", noise(seed)) for seed in (0, 1)]
    expected = [uncached(beamformer(held(noise(seed)))) for seed in (0, 1)]
    for path, values in zip(paths, expected, strict=True):
        source = ac.TimeSamples(file=path)
        assert np.array_equal(band(beamformer(source)), values)
        source._h5f.close()
    streamed = beamformer(al.open_recording(paths[0], calibration=1.0))
    assert np.array_equal(band(streamed), expected[0])
    paths[1].replace(paths[0])
    os.utime(paths[0], (1, 1))
    assert np.array_equal(band(streamed), expected[1])
    assert np.array_equal(band(beamformer(ac.TimeSamples(file=paths[0]))), expected[1])


def test_an_interior_point_of_a_large_grid():
    places = np.c_[np.linspace(-1, 1, 400), np.zeros(400), np.full(400, 2.0)]
    first, second = beamformer(), beamformer()
    first.steer.grid = points(*places)
    nudge(places, (200, 0))
    second.steer.grid = points(*places)
    assert first.steer.grid.digest == second.steer.grid.digest
    assert band(first)[200] != pytest.approx(band(second)[200], rel=1e-3)


def test_print_options_do_not_matter(computed):
    band(beamformer())
    with np.printoptions(precision=1, threshold=3, legacy="1.13"):
        band(beamformer())
    assert len(computed) == 1


def test_a_rate_that_overrides_the_sources():
    stage = ac.TimeReverse(source=held(noise()))
    estimate = al.LoeveSpectra(source=stage)
    before = estimate.loeve(1000, 1000)
    stage.sample_freq = 16000.0
    assert np.allclose(estimate.loeve(2000, 2000), before / 2)


VALUES = st.recursive(
    st.none() | st.integers(0, 12) | st.text("12;(", max_size=3),
    lambda inner: st.lists(inner, max_size=3),
    max_leaves=5,
)


@given(st.lists(VALUES, min_size=2, max_size=30))
def test_values_do_not_run_together_in_a_digest(values):
    assert len(set(map(content_digest, values))) == len(set(map(repr, values)))


def test_digests_follow_content_and_not_layout():
    array = np.arange(6.0).reshape(2, 3)
    assert content_digest(array, {1, 2}) == content_digest(np.asfortranarray(array), {2, 1})
    assert content_digest(array) != content_digest(array.reshape(3, 2))
    assert content_digest({1, 2}) != content_digest({1, 3})


COPIES = pytest.mark.parametrize(
    "duplicate",
    [lambda x: pickle.loads(pickle.dumps(x)), copy.deepcopy, copy.copy, lambda x: x.clone_traits()],
    ids=["pickle", "deepcopy", "copy", "clone_traits"],
)


def chain(kind, folder):
    if kind == "memory":
        return held(noise())
    if kind == "file":
        return ac.TimeSamples(file=write_recording(folder / "a.h5", noise()))
    if kind == "recording":
        return al.open_recording(write_recording(folder / "a.h5", noise()), calibration=2.0)
    masked = ac.MaskedTimeSamples(data=noise(), sample_freq=8000.0, start=9)
    calibrated = ac.Calib(source=masked, data=np.arange(1.0, 17.0))
    return ac.SourceMixer(sources=[calibrated, held(noise(1)[9:])], weights=[1.0, 2.0])


@COPIES
@pytest.mark.parametrize("kind", ["memory", "file", "recording", "mixed"])
def test_a_copy_of_a_map_gives_the_same_result(duplicate, kind, tmp_path, caplog):
    ac.config.global_caching, ac.config.h5library = "none", "h5py"
    original = beamformer(chain(kind, tmp_path), precision="float32")
    original.steer.trait_set(ref=2.0, max_angle=40.0)
    original.freq_data.num_tapers = 2
    expected = band(original)
    assert np.array_equal(band(duplicate(original)), expected)
    assert not caplog.records


@COPIES
def test_copies_of_estimates_and_of_the_simulator(duplicate):
    members = [al.LoeveSpectra(source=held(noise(seed))) for seed in (0, 1)]
    for estimate in members[0], al.LoeveAverage(spectra=members, time_origins=[0.0, 0.0123]):
        expected = estimate.loeve(1000, 1100)
        assert np.array_equal(duplicate(estimate).loeve(1000, 1100), expected)
    source = PassBy(mics=SMALL).source((0, 0, 4), as_signal(noise()[:, 0], 8000.0))
    assert np.array_equal(next(duplicate(source).result(99)), next(source.result(99)))


def test_a_deep_copy_is_independent():
    original = beamformer()
    expected, twin = band(original), copy.deepcopy(original)
    nudge(twin.freq_data.source.data, (400, 7))
    twin.steer.grid.z = 2.5
    assert not np.array_equal(band(twin), expected)
    assert np.array_equal(band(original), expected)
