"""The stages of `map_recording`, and the files of the command and of campaigns.

`passby` is the value that goes from stage to stage. In their order, the stages are:

- `inputs` opens the files, with `measured` for tracks and light barriers;
- `repair.correct_channels` applies a stored calibration;
- `motion` finds the `grid_motion`, and `refine` adds a slope or the detour around bodies;
- `check` reports on the array, in the words of `findings`, and `repair` mends what it has found;
- `mapping` sets up the maps, with bands and grid from `defaults`;
- `listing` ranks the sources, and `misfit` says how much they leave;
- `parts` divides the sound among the vehicle's parts, and `photo` places its picture.

For a train, `train_motion` estimates the motion, and `railway` takes the place of the last three.

`outputs`, `csv_output` and `part_files` write a result's files. A campaign runs in `workers` and
ends with `speed_laws`.
"""
