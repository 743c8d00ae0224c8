"""Signal processing as pure, batched tensor functions. Time is the last axis."""
