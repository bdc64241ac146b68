"""What the daemon tells about itself: its log, its status and its metrics."""
