"""Learning the channel from end-to-end channel estimates."""
