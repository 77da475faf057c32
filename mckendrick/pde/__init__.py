"""Upwind finite volumes: the time course, and the growth rate by long-time growth and by eigenanalysis."""
