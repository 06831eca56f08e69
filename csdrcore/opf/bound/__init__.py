"""The lower bound: the relaxation, its start and limits, and the certificate."""
