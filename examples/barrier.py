"""A vehicle over rigid ground and behind a low barrier, mapped without and with its surroundings.

The track runs along x, y points up from the ground, and the array stands 5 m from the vehicle.
The pass-by over ground is simulated in the time domain. The one behind the barrier is synthesised
from the boundary element solution on a finer mesh, so it shows the use of the model, and is no
independent check of it.
"""

import argparse
from pathlib import Path

import acoular as ac

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.image import AxesImage
from scipy.interpolate import CubicSpline

import acoular_loeve as al

SPEED, DURATION, SAMPLE_FREQ, C = 30.0, 0.8, 8000, 343.0
MICS = ac.MicGeom(pos_total=al.load_microphones("tub_vogel64").pos + np.c_[[0, 1.4, 0]])
HALF_WAY = SPEED * DURATION / 2
TRACK = ac.Trajectory(points={0.0: (-HALF_WAY, 0.0, 0.0), DURATION: (HALF_WAY, 0.0, 0.0)})
GRID = ac.RectGrid(x_min=-3, x_max=3, y_min=0.1, y_max=2.5, z=5, increment=0.2)

#: The place of each source, and its level at 1 m in the mapped third octave.
SOURCES = {
    "front wheel": ((1.8, 0.3, 5.0), 90.0),
    "rear wheel": ((-1.6, 0.3, 5.0), 87.0),
    "roof fan": ((0.2, 2.1, 5.0), 84.0),
}

GROUND = al.Ground(point=(0, 0, 0), normal=(0, 1, 0))
#: The x, y and z of the corners of a wall that is 0.9 m high and 10 cm thick.
WALL = [[0, 0, 0, 0], [0, 0.9, 0.9, 0], [3.7, 3.7, 3.8, 3.8]]
BARRIER = al.BEM25D([WALL], GROUND)


def noises(f: float) -> list[ac.WNoiseGenerator]:
    """White noise for each source, with its level in the third octave around `f`."""
    share = f * (2 ** (1 / 6) - 2 ** (-1 / 6)) / (SAMPLE_FREQ / 2)
    size = {"sample_freq": SAMPLE_FREQ, "num_samples": round(DURATION * SAMPLE_FREQ)}
    return [
        ac.WNoiseGenerator(seed=seed, rms=2e-5 * 10 ** (level / 20) / np.sqrt(share), **size)
        for seed, (_, level) in enumerate(SOURCES.values())
    ]


def over_ground(f: float) -> ac.SamplesGenerator:
    """The pass-by over bare ground."""
    sources = [
        al.PassBySource(signal=noise, loc=place, mics=MICS, trajectory=TRACK, ground=GROUND)
        for noise, (place, _) in zip(noises(f), SOURCES.values(), strict=True)
    ]
    return ac.SourceMixer(sources=sources)


def behind_barrier(f: float) -> ac.SamplesGenerator:
    """The pass-by behind the barrier, with the sound that is emitted within 25 % of `f`.

    Each emitted line reaches each received line as one wave along the track, which Q weights.
    """
    places = np.transpose([place for place, _ in SOURCES.values()])
    finer = al.BEM25D([WALL], GROUND, refinement=1.5)
    k2 = np.arange(0.25 * f, 1.3 * f, 8.0) * 2 * np.pi / C
    q = CubicSpline(k2, [finer.solve(k, None, places, MICS.pos) for k in k2])
    ahead = places[0][:, None] - HALF_WAY - MICS.pos[0]
    emitted = np.fft.rfft([noise.signal() for noise in noises(f)])
    lines = np.arange(emitted.shape[1]) / DURATION
    received = np.zeros((len(lines), MICS.num_mics), dtype=complex)
    for line in np.flatnonzero(abs(lines - f) < 0.25 * f):
        heard = abs(lines - lines[line]) < 0.9 * SPEED / C * lines
        k, kx = 2 * np.pi * lines[heard] / C, 2 * np.pi * (lines[heard] - lines[line]) / SPEED
        waves = q(np.sqrt(k**2 - kx**2)) * np.exp(1j * kx[:, None, None] * ahead)
        received[heard] += emitted[:, line] @ waves / (SPEED * DURATION)
    return ac.TimeSamples(data=np.fft.irfft(received, axis=0), sample_freq=SAMPLE_FREQ)


def steering(propagation: al.FreeField | al.Ground | al.BEM25D) -> al.MovingSteer25D:
    """The model of the moving grid in some surroundings."""
    return al.MovingSteer25D(
        grid=GRID, mics=MICS, trajectory=TRACK, ref=1.0, propagation=propagation
    )


def draw(ax: Axes, power: np.ndarray, title: str) -> AxesImage:
    """Draw a map, and write at each source by how much its level is off."""
    extent = np.add(GRID.extent, [-0.1, 0.1, -0.1, 0.1])
    image = ax.imshow(ac.L_p(power).T, "Blues", origin="lower", extent=extent, vmin=70, vmax=95)
    for name, (place, level) in SOURCES.items():
        near = np.linalg.norm(GRID.pos.T - place, axis=1) < 0.45
        error = 10 * np.log10(max(power.ravel()[near].sum() / 4e-10, 1)) - level
        text = f"{error:+.1f} dB" if error > -30 else "missed"
        ax.plot(*place[:2], "o", color="C3", fillstyle="none", markersize=13)
        ax.annotate(text, place[:2], (11, -3), textcoords="offset points", color="C3")
        print(f"{title:<30} {name:<12} {text}")
    ax.set_title(title, fontsize=10)
    return image


def main() -> None:
    """Map both pass-bys with both models."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="map 630 Hz in place of 2 kHz")
    parser.add_argument(
        "--output", type=Path, help="a folder for the pictures (default: show them)"
    )
    options = parser.parse_args()
    ac.config.global_caching = "none"
    f, most = (630.0, 3) if options.quick else (2000.0, 5)

    maps, axes = plt.subplots(2, 2, figsize=(9, 4.2), sharex=True, sharey=True, layout="compressed")
    sites = [("Over ground", over_ground, GROUND), ("Behind the barrier", behind_barrier, BARRIER)]
    for row, (site, record, model) in zip(axes, sites, strict=True):
        spectra = al.LoeveSpectra(source=record(f))
        for ax, propagation in zip(row, [al.FreeField(), model], strict=True):
            clean = al.LoeveClean(freq_data=spectra, steer=steering(propagation), max_sources=most)
            power = clean.synthetic(f, 3)
            image = draw(ax, power, f"{site}: {type(propagation).__name__}")
    plt.setp(axes[-1], xlabel="x / m")
    plt.setp(axes[:, 0], ylabel="y / m")
    maps.colorbar(image, ax=axes, label=f"dB at 1 m, {f:.0f} Hz third octave")
    section = al.plot_cross_section(steering(BARRIER))

    if options.output is None:
        plt.show()
    else:
        options.output.mkdir(parents=True, exist_ok=True)
        maps.savefig(options.output / "barrier_maps.png", dpi=100)
        section.savefig(options.output / "barrier_cross_section.png", dpi=80)


if __name__ == "__main__":
    main()
