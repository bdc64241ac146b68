"""The errors that risd raises on purpose. Each message gives the cause and, if known, the cure."""


class RisdError(Exception):
    """Base of every error that risd raises on purpose."""


class InputError(RisdError, ValueError):
    """An argument, a file or a message is at fault."""


class ConfigError(InputError):
    """The daemon's configuration is at fault."""


class SolverError(RisdError, RuntimeError):
    """The input was valid, but the solver found no answer."""
