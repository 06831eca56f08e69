"""Files of cone programs."""

from csdrcore.formats.export import write_program
from csdrcore.formats.reading import read_program
from csdrcore.formats.sdpa_reader import read_sdpa
from csdrcore.formats.stored_program import StoredProgram

__all__ = ["StoredProgram", "read_program", "read_sdpa", "write_program"]
