"""Simulated boards and channels, the demo and the studies. Use it through `risd-sim`."""
