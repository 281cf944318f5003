"""Which step comes next, and carrying it out: the kinds of step, each unit's state, the checkpoint, recording."""
