"""Reports, measurements and decisions over ZeroMQ: their encodings, sockets, keys and clients."""
