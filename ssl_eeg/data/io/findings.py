"""The former names of what is now in `ssl_eeg.data.findings`."""

from ssl_eeg.data.findings import group_messages as gathered
from ssl_eeg.data.findings import log_findings as tell
from ssl_eeg.data.findings import log_problems as tell_problems

__all__ = ["gathered", "tell", "tell_problems"]
