import pickle

import exact_fields as exact
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from internals import along_x
from passby import db
from scipy import special
from scipy.spatial.transform import Rotation

from acoular_loeve import BEM25D, Ground

C = 343.0
FLOOR = Ground((0, 0, 0), (0, 1, 0))
# Heights and distances, for a track along x.
MICS = np.array([[0.3, 1.5, 2.7], [0.0, 0.1, -0.2]])
ROWS = np.array([[0.2, 1.0, 2.5, 1.5], [4.0, 3.5, 3.0, 2.6]])
CENTER, RADIUS = (1.2, 2.0), 0.5
#: The lowest eigenvalues k₂ of the cylinder's interior, with a soft and with a hard wall.
RESONANCES = [*special.jn_zeros(0, 2), *special.jn_zeros(1, 1), *special.jnp_zeros(1, 2)]


def in_space(points):
    return np.vstack([np.zeros(len(points[0])), points])


def box(bottom, top, near, far):
    return in_space([[bottom, top, top, bottom], [near, near, far, far]])


def solve(model, k2, f=None, rows=ROWS, mics=MICS):
    return model.solve(k2, f, in_space(rows), in_space(mics))


def section(rows=ROWS, mics=MICS):
    return along_x(mics, rows)


def error(q, expected, k2, rows=ROWS, mics=MICS):
    """The largest difference, relative to the free field."""
    return abs((q - expected) / exact.free_q([k2], rows, mics)[0]).max()


@pytest.mark.parametrize("z", [None, 2 - 1.5j])
@pytest.mark.parametrize("k2", [1e-4, 0.7, *np.divide(RESONANCES, RADIUS), 30.0, -0.01j, -2j])
def test_cylinder_matches_its_series(k2, z):
    k = max(1.2 * abs(k2), 3.0)
    model = BEM25D([in_space(exact.polygon(CENTER, RADIUS, 128))], impedance=z and (lambda f: z))
    expected = exact.cylinder_q([k2], ROWS, MICS, CENTER, RADIUS, k / z if z else 0)[0]
    np.testing.assert_allclose(solve(model, k2, k * C / (2 * np.pi)), expected, rtol=0.01)


@pytest.mark.parametrize("gap", [1e-2, 1e-4, 0.0])
def test_points_may_be_close_to_a_surface(gap):
    vertices = exact.polygon(CENTER, RADIUS, 192)
    middles = (vertices + np.roll(vertices, 1, axis=1)) / 2
    offsets = np.hstack([middles[:, [20, 130]], vertices[:, [70]]]) - np.c_[list(CENTER)]
    close = np.c_[list(CENTER)] + offsets * (1 + gap / RADIUS)
    on_circle = np.c_[list(CENTER)] + offsets / np.hypot(*offsets) * (RADIUS + gap)
    model = BEM25D([in_space(vertices)])
    expected = exact.cylinder_q([9.0], on_circle, MICS, CENTER, RADIUS)[0]
    np.testing.assert_allclose(solve(model, 9.0, rows=close), expected, rtol=0.01)
    np.testing.assert_allclose(solve(model, 9.0, rows=MICS, mics=close), expected.T, rtol=0.01)


def test_a_source_and_a_microphone_may_both_lie_on_a_surface():
    # Half of a rigid box is mirrored by the ground, and so is a point in the plane of the cut.
    rows, mics = np.array([[0.0], [3.0]]), np.array([[0.4, 1.0], [2.0, 2.3]])
    half = solve(BEM25D([box(0, 1, 2, 3)], FLOOR), 7.0, rows=rows, mics=mics)
    whole = solve(BEM25D([box(-1, 1, 2, 3)]), 7.0, rows=mics, mics=rows)
    assert error(half, 2 * whole.T, 7.0, rows, mics) < 0.01


@pytest.mark.parametrize("k2", [6.0, -0.8j])
def test_the_field_is_reciprocal(k2):
    model = BEM25D([box(0, 1.2, 1.5, 1.55), box(0.3, 2, 4.5, 6)], FLOOR, flow_resistivity=5e4)
    # With all points on both sides, each of them acts once as the source of the equation.
    points = np.hstack([ROWS, MICS])
    q = solve(model, k2, 400.0, rows=points + 1e-9, mics=points)
    assert error(q[:4, 4:], q[4:, :4].T, k2) < 2e-3


@pytest.mark.parametrize("thickness", [0.2, 1e-3])
def test_the_mesh_converges(thickness):
    wall = [box(0, 2, 2, 2 + thickness)]
    *results, best = (solve(BEM25D(wall, FLOOR, refinement=r), 12.0) for r in (1, 2, 5))
    default, fine = (error(q, best, 12.0) for q in results)
    assert 4 * fine < default < 2e-3


@pytest.mark.parametrize("thickness", [5e-3, 1e-4])
@pytest.mark.parametrize("k2", [18.0, 37.0])
def test_a_thin_barrier_matches_the_half_plane(k2, thickness):
    q = solve(BEM25D([box(0, 2, 2 - thickness / 2, 2 + thickness / 2)], FLOOR), k2)
    expected = exact.barrier_q([k2], ROWS, MICS, (2, 2))[0]
    assert abs(db(abs(q / expected) ** 2)).max() < 1


@pytest.mark.parametrize(
    "contours",
    [
        [box(0, 0.5, 1, 2.5), box(0.5, 1.4, 2, 2.5)],
        [box(-1, 0.5, 1, 2.5), box(0.2, 1.4, 2, 2.5)[:, ::-1]],
        [box(0, 0.5, 1, 2), box(0, 1.4, 2, 2.5), box(0.1, 0.2, 1.2, 1.3), box(0, 0.5, 1, 2)],
    ],
)
def test_bodies_that_touch_or_overlap_act_as_one(contours):
    step = in_space([[0, 0.5, 0.5, 1.4, 1.4, 0, 0], [1, 1, 2, 2, 2.5, 2.5, 1]])
    assert error(solve(BEM25D(contours, FLOOR), 8.0), solve(BEM25D(step, FLOOR), 8.0), 8.0) < 5e-3


@given(st.integers(0, 2**31))
def test_the_scene_can_be_turned_and_moved(seed):
    rng = np.random.default_rng(seed)
    turn, shift = Rotation.random(rng=rng).as_matrix(), rng.normal(size=(3, 1))
    wall = in_space([[0, 1.3, 1.1, 0], [1.9, 2.0, 2.2, 2.1]])

    def moved(points):
        return turn @ points + shift + turn[:, :1] * rng.normal(size=points.shape[1])

    model = BEM25D(contours=[moved(wall)], ground=Ground(shift[:, 0], turn[:, 1]))
    q = model.solve(5.0, None, moved(in_space(ROWS)), moved(in_space(MICS)), turn[:, 0])
    assert error(q, solve(BEM25D([wall], FLOOR), 5.0), 5.0) < 2e-3


@pytest.mark.slow
@pytest.mark.parametrize("z", [None, lambda f: 2 - 400j / f])
def test_the_table_matches_the_series(z):
    field = BEM25D([in_space(exact.polygon(CENTER, RADIUS, 64))], impedance=z)._field(section())
    k2, f = np.array([0.3, 4.81, 7.66, -0.5j, -1.5j]), np.array([400.0, 300, 450, 380, 500])
    k_beta = 2 * np.pi * f / C / z(f) if z else 0
    expected = exact.cylinder_q(k2, ROWS, MICS, CENTER, RADIUS, k_beta)
    np.testing.assert_allclose(field.q(k2, f, ROWS, slice(None)), expected, rtol=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("z", [2 - 1.5j, 8 - 9j])
@pytest.mark.parametrize("k2", [0.01, 2.0, 20.0, -1j])
def test_a_mat_with_the_grounds_impedance_changes_nothing(k2, z):
    k, soft = max(1.2 * abs(k2), 3.0), {"impedance": lambda f: z}
    model = BEM25D([box(0, 1e-4, 1, 2.4)], Ground((0, 0, 0), (0, 1, 0), **soft), **soft)
    expected = exact.ground_q([k2], ROWS, MICS, k / z)[0]
    assert error(solve(model, k2, k * C / (2 * np.pi)), expected, k2) < 0.002


@pytest.mark.parametrize("body", [box(0, 1.5, 2, 2.002), in_space([[0, 0.7, 0], [1.5, 1.9, 2.5]])])
def test_a_body_on_soft_ground_is_one_on_a_wide_mat(body):
    # The mat is meshed and has no wave of the ground, and the body has the same impedance.
    k, soft = 6.0, {"impedance": lambda f: 2 - 1.5j}
    f = k * C / (2 * np.pi)
    on_ground = solve(BEM25D([body], Ground((0, 0, 0), (0, 1, 0), **soft), **soft), k, f)
    on_mat = solve(BEM25D([body, box(0, 1e-4, -25, 30)], FLOOR, **soft), k, f)
    on_rigid = solve(BEM25D([body], FLOOR, **soft), k, f)
    assert error(on_ground, on_mat, k) < 0.01 < 0.2 < error(on_ground, on_rigid, k)


def test_the_table_resolves_the_resonances_under_a_vehicle():
    # The gap of 0.5 m rings just above k₂ = 2π. On one mesh, only the interpolation differs.
    model, k2 = BEM25D([box(0.5, 2, 4.2, 7)], FLOOR), np.linspace(6.2, 6.8, 61) + 0j
    q = model._field(section()).q(k2, k2.real, ROWS, slice(None))
    expected = model._prepare(section())[0](ROWS)(k2, np.ones(1), 8 + 0j)[:, 0]
    assert abs((q - expected) / exact.free_q(k2, ROWS, MICS)).max() < 2e-3


def test_rows_in_a_body_or_the_ground_are_blocked_and_silent():
    rows = np.array([[1.0, 0.0, -0.1, 1.0, 2.0, 0.0, 0.0], [2.1, 2.1, 3.0, 2.2, 2.0, 2.2, 3.0]])
    field = BEM25D([box(0, 2, 2, 2.2)], FLOOR)._field(section(rows))
    assert field.blocked(rows).tolist() == [True] * 3 + [False] * 4
    silent = ~field.q(np.array([3.0]), np.array([200.0]), rows, slice(None)).any(axis=(0, 2))
    assert silent.tolist() == field.blocked(rows).tolist()


def test_a_place_between_rows_knows_its_side_of_a_barrier():
    rows = np.array([np.full(6, 0.7), 1.5 + 0.2 * np.arange(6)])
    places = np.array([np.full(4, 0.7), [1.58, 2.42, 1.93, 2.005]])
    model = BEM25D([box(0, 2, 2, 2.01)], FLOOR)
    q = model._field(section(rows)).q(np.array([14.0]), np.array([800.0]), places, slice(None))[0]
    expected = solve(model, 14.0, rows=places)
    assert error(q[:2], expected[:2], 14.0, places[:, :2]) < 5e-3
    assert abs(q[2]).mean() > 3 * abs(q[1]).mean()
    assert not q[3].any()


def test_only_what_changes_the_field_enters_the_key():
    def key(contour=None, ground=FLOOR, **traits):
        model = BEM25D([box(0, 2, 2, 2.1) if contour is None else contour], ground, **traits)
        assert traits.get("impedance") or pickle.loads(pickle.dumps(model)).digest == model.digest
        return model._key(section())

    keys = [
        key(),
        key(box(0, 2, 2, 2.11)),
        key(ground=None),
        key(ground=Ground((0, -0.1, 0), (0, 1, 0))),
        key(flow_resistivity=1e4),
        key(impedance=lambda f: 3.0),
        key(impedance=lambda f: 3.1),
        key(refinement=2.0),
        key(tolerance=1e-2),
    ]
    assert len(set(keys)) == len(keys)
    assert key(cached=False, max_nodes=10) == keys[0]
    assert key(impedance=lambda f: 3.0 + 0 * f) == keys[5]


def test_a_subclass_may_replace_solve():
    class Halved(BEM25D):
        def solve(self, *args):
            return super().solve(*args) / 2

    wall, k2 = [box(0, 1, 2, 2.1)], np.array([3.0])
    q = Halved(wall, FLOOR, tolerance=0.01)._field(section()).q(k2, k2, ROWS, slice(None))[0]
    assert error(2 * q, solve(BEM25D(wall, FLOOR), 3.0), 3.0) < 0.02


@pytest.mark.parametrize(
    ("contours", "settings", "message"),
    [
        ([], {}, "one or more arrays"),
        (None, {}, "one or more arrays"),
        ([box(0, 1, 2, 3).T], {}, r"shape \(3, n\)"),
        ([box(0, np.nan, 2, 3)], {}, "finite"),
        ([box(0, 1, 2, 3)[:, :2]], {}, "give a thin screen a thickness"),
        ([np.roll(box(0, 1, 2, 3), -1, axis=0)], {}, "across the track"),
        ([box(0, 1, 2, 3)[:, [0, 2, 1, 3]]], {}, "Contour 0 crosses"),
        ([box(0, 1, 2, 3), in_space([[0, 1, 1, 0.5], [5, 5, 6, 5]])], {}, "Contour 1 crosses"),
        ([box(1, 2, -1, 1)], {}, "1 of 3 microphones are inside a body"),
        ([box(0, 3, 2, 5)], {}, "All grid points are inside"),
        ([box(-2, 0, 2, 3)], {"ground": FLOOR}, "wholly below the ground"),
        ([box(0, 1, 2, 3)], {"ground": Ground((0, 0, 0), (0.1, 1, 0))}, "not parallel"),
        ([box(0, 1, 2, 3)], {"ground": Ground((0, 1, 0), (0, 1, 0))}, "microphones are below"),
        ([box(0, 1, 2, 3)], {"max_nodes": 30}, "max_nodes is 30"),
        ([1e6 * box(0, 1, 2, 3)], {}, "in metres"),
        ([box(0, 1, 2, 3)], {"flow_resistivity": 1e4}, "f must be a positive frequency"),
    ],
)
def test_bad_input_is_refused(contours, settings, message):
    with pytest.raises(ValueError, match=message):
        solve(BEM25D(contours, **settings), 5.0)


@pytest.mark.parametrize("k2", [0, -1, 1j, 1 - 1j, np.nan])
def test_a_wavenumber_off_the_two_axes_is_refused(k2):
    with pytest.raises(ValueError, match="positive or negative imaginary"):
        solve(BEM25D([box(0, 1, 2, 3)]), k2)
