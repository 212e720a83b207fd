"""The old home of `subject_metrics`."""

from ssl_eeg.evaluation.metrics import subject_metrics as score  # noqa: F401
