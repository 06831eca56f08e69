"""Files of cone programs."""

from csdrcore.formats.export import write_program
from csdrcore.formats.sdpa_reader import read_sdpa

__all__ = ["read_sdpa", "write_program"]
