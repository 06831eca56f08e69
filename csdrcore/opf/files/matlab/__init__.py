"""The subset of MATLAB that case files use. Nothing in a file is ever run as code."""
