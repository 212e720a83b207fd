"""From files to trials: readers, channels, cleaning, alignment, the store, the simulator."""
