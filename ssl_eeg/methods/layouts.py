from ssl_eeg.methods.arrays import narrow  # noqa: F401
