"""Forecasts of the channel of users who move, from reports that are noisy."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
