"""Spot detection in one volume: a matched filter proposes, and a local model fit decides."""
