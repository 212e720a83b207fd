"""Metrics, confidence intervals and tests against chance."""
