"""A small fleet on this machine, with two incidents to catch and the truth to check it by."""
