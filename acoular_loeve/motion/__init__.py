"""The motion of a vehicle, as Acoular trajectories.

`straight` estimates it from the sound, and `measured` loads it from a log of positions.
"""
