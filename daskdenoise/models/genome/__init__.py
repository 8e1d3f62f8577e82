"""Contacts that vary smoothly along the genome, and fall with the separation of two bins."""
