"""The work that is done for every point and every sample, on a key's records.

Its functions are plain Python too. Code for rare cases calls them as that, and not through `entries`.
"""
