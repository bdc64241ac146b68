"""A file for each format: bytes in, named arrays out."""
