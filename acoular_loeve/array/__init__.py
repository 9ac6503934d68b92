"""The state of a microphone array, as a pass-by shows it.

`check` holds what was found, and `calibration` corrects the channels by it.
"""
