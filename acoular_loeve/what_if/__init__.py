"""What a change would gain, what it has gained, and what an array would achieve.

`prediction` takes a result's parts to another site or receiver, `comparison` sets two groups of
pass-bys side by side, and `planning` describes a measurement before it is made. `pictures` draws
for the commands.
"""
