"""The motion of a vehicle, as Acoular trajectories.

`straight` estimates it from the sound, `traffic` does so for every vehicle of a long recording, and
`measured` loads it from a log of positions.
"""
