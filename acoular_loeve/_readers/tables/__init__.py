"""The one reader of tables: of microphones, samples, tracks, parts and settings.

`rows` splits a text, or a sheet from `workbook`, into cells. `table` finds the header and the data
among those rows, and gives columns as numbers or metres. `numbers` is the grammar of numbers and
times of day, `headings` takes a column's name apart, and `units` knows those of length. What the
columns mean is left to the reader of each kind of table.
"""
