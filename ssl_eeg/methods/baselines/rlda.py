from ssl_eeg.methods.baselines.linear import ShrinkageLda  # noqa: F401
