"""The running process: configuration, poll loop, systemd, metrics and recording."""
