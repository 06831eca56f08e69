"""The upper bound: recovery, polishing, IPOPT and the AC check."""
