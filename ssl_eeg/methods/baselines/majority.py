from ssl_eeg.methods.baselines.linear import Majority  # noqa: F401
