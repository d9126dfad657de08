"""Turns OTLP protobuf into rows in compiled code, for resources whose series have all been seen before.

It is a short cut through `otlp.Walk`, and gives the same bytes. Whatever it is not sure of it leaves to the walk.
"""
