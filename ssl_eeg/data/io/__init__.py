"""Reading files and objects: signals, markers, units and subjects."""
