"""The file formats behind `open_recording` and `load_microphones`, without Traits."""
