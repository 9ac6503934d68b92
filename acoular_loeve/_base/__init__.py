"""What every other part uses, and what knows nothing of acoustic models.

Array types, the warning class, threads, locks, progress bars, atomic files, digests of the source
files, frequency bands, levels, lists in words, and the names of arguments in messages.
"""
