"""A file for each make of board: requests out as bytes, replies in as events."""
