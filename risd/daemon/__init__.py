"""The running process: its configuration, its poll loop, systemd and telemetry."""
