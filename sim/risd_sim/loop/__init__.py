"""The daemon's controller, boards and drivers against simulated hardware, on a simulated clock.

One process, with no threads, ports or sockets. A run depends on its seed alone, never on how busy
the machine is.
"""
