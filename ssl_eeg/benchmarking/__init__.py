"""Protocols, scores, statistics, explanation maps and the report."""
