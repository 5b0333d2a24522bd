"""The network: its attributes, validation and topology."""

from gridopt.network.network import Network

__all__ = ["Network"]
