"""Simulated boards, behind real ptys and sockets."""
