"""A bench's devices, open for the length of a run: ports, sensor readers, motion, and the safe state."""
