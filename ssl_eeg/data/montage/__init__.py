"""Channel names, electrode positions, and interpolation between caps."""
