"""The methods that the benchmark compares, and augmentations."""
