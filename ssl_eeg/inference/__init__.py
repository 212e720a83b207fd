"""Applying a fitted model: per-subject state, probabilities and decisions."""
