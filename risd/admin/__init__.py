"""Both ends of the control socket, over which an operator asks and steers a daemon."""
