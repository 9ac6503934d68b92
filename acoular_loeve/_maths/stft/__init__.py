"""The STFT front end of the motion estimate, the self-check and the search for sources.

`frames` cuts frames at any starts and transforms them. `whitening` gives every channel and bin the
same weight. `beams` forms delay-and-sum beams on fixed points. Spectra always have the shape
(frames, mics, bins) and single precision. For beams on a lattice of directions::

    length = frame_length(array_size(mics) / c * rate, least=32, most=len(samples) / 4)
    starts = np.arange(0, len(samples) - length, length // 2)
    bins = np.arange(2, length // 4)
    spectra, _ = whiten(stft(samples, starts, hann(length), bins))
    sines = sine_lattice(0.8, 0.05)
    places = distance * np.column_stack([sines, 0 * sines, np.sqrt(1 - sines**2)])
    delays, _ = travel_times(places, mics, c, wind)  # of `model.travel`
    power = FixedBeams(bins * rate / length, delays).power(spectra)  # (frames, sines)

`damage` finds dropouts, clicks and bangs, and leaves them out.

To follow a moving point, give `stft` a start for each microphone. To leave microphones out of the
beams, set their spectra to zero.
"""
