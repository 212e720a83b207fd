"""The methods that the benchmark compares: our encoders, baselines and published systems."""
