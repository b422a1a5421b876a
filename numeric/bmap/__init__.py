"""The discrete-time BMAP/G/1 queue under the D-policy, after Lee, Queue Lengths and Sojourn Time
Analysis of Discrete-time BMAP/G/1 Queue under the Workload Control.

A matrix here is anything that has +, -, * and ``inv``: a matrix of real or complex balls, a Taylor
polynomial of those, or for one phase a rational function. So one text serves numbers and formulas.
"""

__all__: list[str] = []
