"""Choosing a head for labelled trials, and fitting or calibrating it."""
