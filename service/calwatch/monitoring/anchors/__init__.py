"""Judges the last twelve months of results, so that slow creep and a model that was never right are told.

A chart takes its baseline as normal and follows slow change, so it can see neither. Start with `looks.py`.
"""
