"""What to do next, given events and the time. Nothing here does I/O."""
