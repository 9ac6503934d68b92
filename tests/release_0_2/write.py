"""How release 0.2.0 wrote the files in this folder. No later release may write them again.

It ran with NumPy 1.26, whose pickles all later versions read.
"""

import dataclasses
import pickle
from pathlib import Path

import acoular as ac

import numpy as np
from PIL import Image

import acoular_loeve as al

assert al.__version__ == "0.2.0"
mics = ac.MicGeom(pos_total=al.load_microphones("tub_vogel64").pos[:, ::4] + [[0.1], [0], [0]])
path = ac.Trajectory(points={0.0: (7.5, 0, 0), 0.125: (0, 0, 0), 0.25: (-7.5, 0, 0)})
data = 0
for seed, (place, rms) in enumerate([((-1.2, 0.6, 4), 1.0), ((1.6, -0.4, 4), 0.7)]):
    noise = ac.WNoiseGenerator(sample_freq=8000, num_samples=2000, seed=seed, rms=rms)
    data += next(al.PassBySource(signal=noise, mics=mics, trajectory=path, loc=place).result(2000))
# Channel 5 is inverted, channel 8 is 6 dB too loud, and channels 3 and 12 are exchanged.
data[:, 5] *= -1
data[:, 8] *= 2
data[:, [3, 12]] = data[:, [12, 3]]
samples = ac.TimeSamples(data=data.astype(np.float16), sample_freq=8000)

Image.linear_gradient("L").resize((60, 24)).save("side.png")
rectangles = {"fan": (-2, 0, 0, 1.2), "wheel": (1, 2, -1, 0)}
settings = al.MapSettings(
    distance=4, speed=60, direction=-1, passing_time=0.125, exact=True, bands=(1600, 2000),
    x_range=(-3, 3), y_range=(-1, 1.4), step=0.2, method="clean", search_depth=20,
    self_calibrate=True, parts=rectangles, receiver=(0.7, 0.9, -2), facing=-1, photo="side.png",
    photo_extent=(-3, 3, -1, 1.4), report=True,
)  # fmt: skip
result = dataclasses.replace(al.map_recording(samples, mics, settings), recording="Zürich.wav")
result.save("result.h5")

grid = ac.RectGrid(x_min=-3, x_max=3, y_min=-1, y_max=1.4, z=4, increment=0.2)
steer = al.MovingSteer25D(grid=grid, mics=mics, trajectory=path, ref=1.0)
calibration = al.calibrate_array(samples, steer)
calibration.save("calibration.h5")

clean = al.LoeveClean(freq_data=al.LoeveSpectra(source=calibration), steer=steer, cached=False)
sectors = {name: (x0, y0, x1, y1) for name, (x0, x1, y0, y1) in rectangles.items()}
partition = clean.parts(sectors, [1600, 2000])
fan = partition["fan"]

Path("track.csv").write_text("t,x,y,z\n0,7.5,0,4\n0.125,0,0,4\n0.25,-7.5,0,4\n")
objects = {
    "calibration": calibration,
    "check": calibration.check,
    "closure": partition.closure(),
    "estimated": al.estimate_trajectory(calibration, mics, 4.0),
    "fitted": al.fit_trajectory(path),
    "loaded": al.load_trajectory("track.csv"),
    "partition": partition,
    "result": result,
    "settings": settings,
    "signals": al.SourceSignals(source=calibration, steer=steer, positions=[[-1.2], [0.6], [4]]),
    # What the part said of itself, in plain arrays.
    "fan": {
        "band_levels": fan.band_levels,
        "band_uncertainties": fan.band_uncertainties,
        "sound_power": fan.sound_power,
        "sound_power_uncertainties": fan.sound_power_uncertainties,
        "heard": fan.heard,
        "positions": fan.positions,
    },
}
Path("objects.pickle").write_bytes(pickle.dumps(objects, protocol=4))
Path("side.png").unlink()
Path("track.csv").unlink()
