"""The work that is done for every point and every sample, on a key's records.

Its functions are plain Python too, which is how what happens seldom uses them.
"""
