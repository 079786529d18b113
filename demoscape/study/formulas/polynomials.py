"""Orthogonal polynomials, scaled as by R's `poly` (Kennedy and Gentle 1980, pages 343 to 344)."""

import ast

import numpy as np
from numpy.typing import NDArray


def orthogonal_coefficients(values: NDArray, degree: int) -> tuple[float, ...]:
    """The values' centre and spread; then the weight of each power of the standardised value."""
    centre, spread = float(values.mean()), float(values.std())
    triangle = np.linalg.qr(np.vander((values - centre) / spread, degree + 1, True), "r")
    weights = np.linalg.inv(triangle)[:, degree]
    return centre, spread, *(weights * np.sign(weights[-1])).tolist()


def as_arithmetic(x: ast.expr, coefficients: tuple[float, ...]) -> ast.expr:
    """By Horner's rule."""
    centre, spread, *weights = map(ast.Constant, coefficients)
    standard = ast.BinOp(ast.BinOp(x, ast.Sub(), centre), ast.Div(), spread)
    tree: ast.expr = weights[-1]
    for weight in weights[-2::-1]:
        tree = ast.BinOp(ast.BinOp(tree, ast.Mult(), standard), ast.Add(), weight)
    return tree
