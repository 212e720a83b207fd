"""The old home of `MethodList`."""

from ssl_eeg.benchmarking.method_list import MethodList  # noqa: F401
