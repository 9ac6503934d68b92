"""
A faulty array
==============

Exchanged cables and inverted channels give a map that looks fine and has wrong levels.
But a passing source sweeps the array from many angles, so the recording itself shows such faults,
and can be used to correct them.
"""

import warnings

import acoular as ac

import matplotlib.pyplot as plt
import numpy as np

import acoular_loeve as al

SEED = 1

# %%
# A good recording
# ----------------
# Three sources pass at 20 m/s and 5 m. Their levels are those at 1 m, from 1 to 3.15 kHz.

SOURCES = [(1.4, -0.8, 90.0), (-1.4, -0.8, 87.0), (-0.3, 0.7, 75.0)]  # x, y in m; dB
BANDS = [1000, 1250, 1600, 2000, 2500, 3150]
RATE = 12800
SHARE = (3564 - 891) / (RATE / 2)  # of a white noise's power that lies in these bands

mics = al.load_microphones("tub_vogel64")
track = ac.Trajectory(points={0.0: (-15.0, 0.0, 0.0), 1.5: (15.0, 0.0, 0.0)})
sounds = []
for number, (x, y, level) in enumerate(SOURCES):
    rms = 20e-6 * 10 ** (level / 20) / np.sqrt(SHARE)
    noise = ac.WNoiseGenerator(
        sample_freq=RATE, num_samples=round(1.5 * RATE), rms=rms, seed=10 * SEED + number
    )
    sounds.append(al.PassBySource(signal=noise, mics=mics, trajectory=track, loc=(x, y, 5.0)))
pressure = np.concatenate(list(ac.SourceMixer(sources=sounds).result(4096)))
random = np.random.default_rng(SEED)
pressure += random.normal(0, 0.01, pressure.shape)  # the microphones' noise

# %%
# Four mistakes
# -------------
# Channels count from 0.

pressure[:, [20, 45]] = pressure[:, [45, 20]]  # two cables are exchanged
pressure[:, 8:16] *= -1  # one module of eight is inverted
pressure[:, 30] *= 2  # one preamplifier has 6 dB too much
pressure[:, 55] = random.normal(0, 0.1, len(pressure))  # one only hisses
samples = ac.TimeSamples(data=pressure, sample_freq=RATE)

# %%
# The warnings
# ------------
# Every `map_recording` checks the channels against the loudest sources. It gives a `LoeveWarning`
# for each finding, and keeps them in the result. We print them from there.


def mapped(self_calibrate: bool) -> al.MapResult:
    """Map the faulty recording, and print its warnings and its sources."""
    settings = al.MapSettings(
        distance=5.0, bands=BANDS, method="clean", self_calibrate=self_calibrate
    )
    with warnings.catch_warnings(action="ignore", category=al.LoeveWarning):
        result = al.map_recording(samples, mics, settings)
    for message in result.warnings:
        print("Warning:", message.split(". ")[0])  # the rest gives the cost and the remedy
    for source in result.sources:
        x, y, _ = source.position
        print(f"x = {x:5.2f} m, y = {y:5.2f} m: {source.level:.1f} ± {source.uncertainty:.1f} dB")
    return result


faulty = mapped(self_calibrate=False)

# %%
# All four mistakes are named. The two loud sources should read 90 and 87 dB, and are over 1 dB too
# low. Their intervals have grown to allow for that. The weak source may be missing.
#
# `plot_check` draws each channel at the place of its microphone.

al.plot_check(faulty)
plt.show()

# %%
# The correction
# --------------
# ``self_calibrate`` puts the channels in order, corrects their gain, polarity and delay, and leaves
# out those that are of no use. It still warns of what it has found.

corrected = mapped(self_calibrate=True)

# %%
# Now all three sources are within a decibel of the truth. The correction is relative to the median
# channel: an error that all channels share cannot be heard, and takes a calibrator.
#
# In an Acoular chain
# -------------------
# `calibrate_array` gives the same correction as a stage of a chain. Map it with its own ``mics``,
# which lack the unusable channels. Its ``save`` keeps it for other recordings of the same array.

grid = ac.RectGrid(x_min=-3, x_max=3, y_min=-2, y_max=2, z=5.0, increment=0.1)
steer = al.MovingSteer25D(grid=grid, mics=mics, trajectory=track, ref=1.0)
calibration = al.calibrate_array(samples, steer)

print("Inverted:", np.flatnonzero(calibration.polarity < 0))
print("Unusable:", calibration.unusable)
print("Microphone 20 is on channel", calibration.order[20])
print(f"Channel 30 is {calibration.gain[30]:.1f} dB too loud")

# %%
# :doc:`/self_check` lists all findings, and the faults that no recording can show.
