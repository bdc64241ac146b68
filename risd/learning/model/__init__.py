"""The model of the cascaded channel that both the online and the offline fits estimate."""
