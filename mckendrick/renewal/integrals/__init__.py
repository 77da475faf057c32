"""Integrals over age of the form ``row(a) S(a) exp(-alpha a)``, with S the survival.

A *row* is one thing that is counted, such as the births of one kind. An `AgeQuadrature` holds all
rows at fixed ages, and a `Transform` refines its quadrature until that suits a given alpha.
"""
