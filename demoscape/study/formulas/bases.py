"""Orthogonal polynomials and natural splines. Each column is some coefficients, which are kept with
the fit, and a tree of plain arithmetic that uses them."""

import ast
from typing import Any

import numpy as np
from numpy.typing import NDArray


def polynomial_coefficients(values: NDArray, degree: int) -> tuple[float, ...]:
    """The values' centre and spread; then the weight of each power of the standardised value.

    Scaled as by R's `poly` (Kennedy and Gentle 1980, pages 343 to 344).
    """
    centre, spread = float(values.mean()), float(values.std())
    triangle = np.linalg.qr(np.vander((values - centre) / spread, degree + 1, True), "r")
    weights = np.linalg.inv(triangle)[:, degree]
    return centre, spread, *(weights * np.sign(weights[-1])).tolist()


def polynomial_tree(x: ast.expr, coefficients: tuple[float, ...]) -> ast.expr:
    """By Horner's rule."""
    centre, spread, *weights = map(ast.Constant, coefficients)
    standard = ast.BinOp(ast.BinOp(x, ast.Sub(), centre), ast.Div(), spread)
    tree: ast.expr = weights[-1]
    for weight in weights[-2::-1]:
        tree = ast.BinOp(ast.BinOp(tree, ast.Mult(), standard), ast.Add(), weight)
    return tree


def spline_knots(values: NDArray, count: int) -> NDArray[np.float64]:
    """At evenly spaced quantiles, the ends included, as by R's `ns`."""
    return np.quantile(values, np.linspace(0, 1, count + 1))


def spline_coefficients(values: NDArray, count: int, column: int) -> tuple[float, ...]:
    """The centre and spread; the standardised knots; and the weights of 1, of the standardised
    value, and of its cubed excess over each knot.

    The truncated power basis (Hastie, Tibshirani and Friedman 2009, section 5.2.1) is made
    orthogonal over the values, with a deviation of 1.
    """
    centre, spread = float(values.mean()), float(values.std())
    standard = (values - centre) / spread
    knots = spline_knots(standard, count)
    cubes = np.vstack([np.eye(count), -np.ones(count)]) / (knots[-1] - knots[:-1])
    natural = np.zeros((count + 3, count + 1))
    natural[:2, :2], natural[2:, 2:] = np.eye(2), cubes[:, :-1] - cubes[:, -1:]
    powers = [np.ones(len(values)), standard, *np.maximum(standard - knots[:, None], 0) ** 3]
    triangle: Any = np.linalg.qr(np.transpose(powers) @ natural, "r")
    weights = natural @ np.linalg.inv(triangle)[:, column] * np.sign(triangle[column, column])
    return centre, spread, *knots.tolist(), *(weights * np.sqrt(len(values))).tolist()


def spline_tree(x: ast.expr, coefficients: tuple[float, ...]) -> ast.expr:
    centre, spread, *rest = map(ast.Constant, coefficients)
    knots, (constant, slope, *weights) = rest[: len(rest) // 2 - 1], rest[len(rest) // 2 - 1 :]
    standard = ast.BinOp(ast.BinOp(x, ast.Sub(), centre), ast.Div(), spread)
    tree = ast.BinOp(constant, ast.Add(), ast.BinOp(slope, ast.Mult(), standard))
    for knot, weight in zip(knots, weights, strict=True):
        excess = ast.BinOp(standard, ast.Sub(), knot)
        positive = ast.BinOp(excess, ast.Mult(), ast.Call(ast.Name("step"), [excess], []))
        cube = ast.BinOp(positive, ast.Pow(), ast.Constant(3))
        tree = ast.BinOp(tree, ast.Add(), ast.BinOp(weight, ast.Mult(), cube))
    return tree
