"""From separated signals to what a part of a vehicle radiates, and to what a receiver gets of it.

`signals` separates the points over all angles. `radiation` sorts their sound by frequency and
angle, and `exposure` takes it to a receiver. `speed_law` fits a level against the speed.
"""
