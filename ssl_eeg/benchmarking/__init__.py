"""Comparing methods on unseen trials: protocols, execution, statistics and the report."""
