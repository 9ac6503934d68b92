"""The input files, without Traits.

`recordings` reads samples, `geometry` microphone positions, and `rectangles` the table of parts,
whose settings `part_settings` checks. `tracks` reads a vehicle's fixes, with `track_columns` and
`track_times`. They share `tables` for text and .xlsx, `containers` for files of named arrays,
`text` for encodings and XML, `foreign` for formats that are not read, `channels` for the choice of
channels, and `errors`.
"""
