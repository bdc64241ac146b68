"""The choice of probes, and the estimate that each measurement updates."""
