"""Records in one block of memory, and functions on them that run both as Python and as compiled code."""
