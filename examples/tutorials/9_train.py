"""
A train: track against wheels
=============================

How much of a train's noise comes from the track, how much from the wheels, and is a wheel at fault?
`RailwayModel` answers from the sound alone. It has been tried on simulations only.
"""

import acoular as ac

import matplotlib.pyplot as plt
import numpy as np

import acoular_loeve as al

SEED = 1
ac.config.global_caching = "none"

# %%
# A wagon with a flat
# -------------------
# Four axles pass at 30 m/s. The near rail is 4 m from the array, and 1 m below its centre. Each
# contact has a random force, and the third wheel on the near side also strikes once in each turn.

RATE, DURATION, SPEED = 8000, 1.6, 30.0
AXLES, RAIL, NEAR, FAR, DIAMETER = np.array([-6.0, -3.5, 3.5, 6.0]), -1.0, 4.0, 5.5, 0.92
count = round(RATE * DURATION)
f = np.fft.rfftfreq(count, 1 / RATE)
forces = np.random.default_rng(SEED).standard_normal((2, len(AXLES), count))  # side, axle, time
forces[0, 2, :: round(RATE * np.pi * DIAMETER / SPEED)] += 70
forces = np.fft.rfft(forces) * ((f > 300) & (f < 3400))

vogel = al.load_microphones("tub_vogel64").pos
mics = ac.MicGeom(pos_total=1.4 * vogel[:, ::2])
path = ac.Trajectory(points={t: (SPEED * (t - DURATION / 2), 0, 0) for t in (0.0, DURATION)})


def heard(spectrum: np.ndarray, place: tuple, **more: object) -> np.ndarray:
    """Return the pressure (samples, microphones) of one point on the wagon."""
    samples = ac.TimeSamples(data=np.fft.irfft(spectrum)[:, None], sample_freq=RATE)
    signal = ac.GenericSignalGenerator(source=samples)
    source = al.PassBySource(signal=signal, mics=mics, trajectory=path, loc=place, **more)
    return np.concatenate(list(source.result(count)))


# %%
# A force sends a bending wave along the rail in both directions. It decays by 2 dB/m here, and the
# whole length radiates: we take a monopole every 10 cm. A wheel is a dipole along its axle, and
# takes over towards high frequencies.

DECAY_RATE = 2.0
wavenumber = np.sqrt(2 * np.pi * f / 330 + (2 * np.pi * f / 2900) ** 2)
track = wheels = 0
for own, z in zip(forces, (NEAR, FAR), strict=True):
    for x in np.arange(-18, 18, 0.1):
        waves = np.exp(-np.outer(np.abs(x - AXLES), DECAY_RATE / 8.686 + 1j * wavenumber))
        track += heard(0.1 * (own * waves).sum(axis=0), (x, RAIL - 0.08, z))
    for x, force in zip(AXLES, own, strict=True):
        hub = (x, RAIL + DIAMETER / 2, z)
        wheels += heard(force * (f / 2200) ** 2, hub, directivity=lambda towards: towards[2])
record = ac.TimeSamples(data=track + wheels, sample_freq=RATE)

# %%
# The railway model
# -----------------
# It needs the rails' place. The steering has no trajectory, so the speed is found too. This wagon
# runs in free field; a real one needs its ballast as the steering's ``propagation``.

model = al.RailwayModel(
    freq_data=al.LoeveSpectra(source=record),
    steer=al.MovingSteer25D(mics=mics, ref=1.0),
    rail_height=RAIL,
    distance=NEAR,
    wheel_diameter=DIAMETER,
)
BANDS = [630, 800, 1000, 1250, 1600, 2000, 2500]
rolling = model.rolling_noise(BANDS)
speed = model.trajectory.location(DURATION / 2, der=1)[0]
print(f"{speed:.1f} m/s, with axles at {rolling.axles.round(2)} m")
for finding in rolling.findings:
    print(f"Axle {finding.axle + 1}: {finding}")
print("Decay rate in dB/m:", rolling.decay_rate.round(1))
print(f"L_pAeq,Tp at the point of ISO 3095: {rolling.pass_by_level.total_a:.1f} dB")

# %%
# The rail carries the impacts to the other axles, but only the third is blamed.
#
# Track and wheels
# ----------------
# We take the first microphone as the receiver, because we know the truth there. Where one part is
# far below the other, the array can only give an upper bound for it.

breakdown = model.breakdown(BANDS, receiver=mics.pos[:, 0])
is_in_band = np.abs(np.log2(f.clip(1) / np.array(BANDS)[:, None])) < 1 / 6
truth = {
    name: ac.L_p(is_in_band @ (2 * np.abs(np.fft.rfft(sound[:, 0])) ** 2 / count / RATE))
    for name, sound in (("track", track), ("wheels", wheels))
}
figure, ax = plt.subplots(figsize=(6, 3.6), layout="constrained")
for part, colour in zip(breakdown.parts, ("C0", "C1"), strict=False):
    levels, is_bound = part.exposure.levels, part.exposure.is_upper_bound
    margins = np.where(is_bound, 2, part.exposure.uncertainties)
    ax.errorbar(BANDS, levels, margins, uplims=is_bound, fmt="o", color=colour, label=part.name)
    ax.semilogx(BANDS, truth[part.name], ":", color=colour, label=f"true {part.name}")
ax.set(xlabel="frequency (Hz)", ylabel="exposure level (dB)", xticks=BANDS, xticklabels=BANDS)
ax.minorticks_off()
ax.legend()
plt.show()

# %%
# The command does the same with ``--rail-height``: see :doc:`/trains`.
