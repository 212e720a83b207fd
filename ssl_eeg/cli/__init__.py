"""The `ssl-eeg` command: parse, call, print."""
