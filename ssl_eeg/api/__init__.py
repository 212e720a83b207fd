"""One function for each command. Import them from `ssl_eeg`."""
