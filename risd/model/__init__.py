"""Channels, alphabets, rates and precoders: arrays in, arrays out."""
