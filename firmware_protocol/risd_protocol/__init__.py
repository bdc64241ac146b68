"""The codec for risd's serial frames."""
