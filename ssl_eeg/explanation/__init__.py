"""What a decoder has learnt, and what the data holds: the findings of `ssl-eeg explain`."""
