"""Microphone positions, as people and programs save them.

`positions` is the entry. `columns` finds the coordinates in a table, and `arrays` in a file of
named arrays.
"""
