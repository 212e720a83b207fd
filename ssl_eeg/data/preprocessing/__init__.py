"""Filtering, epoching, artefact rejection, cleaning and alignment."""
