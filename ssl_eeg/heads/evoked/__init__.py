"""The head for trials at events: linear, under strong priors. Start at `head.py`."""
