"""A radio's faults from the echoes of one reflector at known places. Importing its modules loads Numba."""
