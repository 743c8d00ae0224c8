"""The stages of `region_net`. Between them, series are (batch, ..., time) at half the traces' sample rate."""
