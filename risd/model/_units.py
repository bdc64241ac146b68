"""Conversions between decibels and linear units."""

import math


def dbm_to_watts(dbm: float) -> float:
    return math.pow(10, (dbm - 30) / 10)
