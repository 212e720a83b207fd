"""Typed settings and their defaults. Nothing here imports a numerical library."""
