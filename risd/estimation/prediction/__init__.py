"""Forecasts of the channel of users who move, from reports that are noisy."""
