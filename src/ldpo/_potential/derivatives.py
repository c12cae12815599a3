"""Derivatives of a graph.

sympy differentiates each elementary function. The chain rule runs over the graph, so that the result
stays proportional to the formula however deeply its definitions nest.
"""

import operator
from collections.abc import Sequence
from functools import cache, reduce

import sympy

from .graph import Expr, apply, ordered, where, wrap

_PIECEWISE_CONSTANT = {"less", "equal", "sign", "floor", "lookup"}
_X = sympy.Symbol("x")


@cache
def _rule(name: str) -> sympy.Expr:
    function = sympy.exp if name == "expm1" else (lambda x: sympy.log(1 + x)) if name == "log1p" else None
    return sympy.diff((function or getattr(sympy, name))(_X), _X)


def _substitute(rule: sympy.Expr, x: Expr) -> Expr:
    if rule == _X:
        return x
    if rule.is_number:
        return wrap(float(rule))
    args = [_substitute(arg, x) for arg in rule.args]
    if rule.is_Add or rule.is_Mul:
        return reduce(operator.add if rule.is_Add else operator.mul, args)
    return args[0] ** args[1] if rule.is_Pow else apply(rule.func.__name__, *args)


def _partial(node: Expr, index: int) -> Expr:
    """The derivative of a node with respect to one of its arguments."""
    a, b = node.args[0], node.args[-1]
    match node.op:
        case "add":
            return wrap(1)
        case "sub":
            return wrap((1, -1)[index])
        case "mul":
            return (b, a)[index]
        case "recip":
            return -(node**2)
        case "powi":
            return node.value * a ** (node.value - 1)
        case "pow":
            return node * apply("log", a) if index else b * a ** (b - 1)
        case "atan2":
            return (b, -a)[index] / (a**2 + b**2)
        case "abs":
            return where(apply("less", a, 0), -1, 1)  # not sign(a): abs(x)**2 has curvature at 0
    return _substitute(_rule(node.op), a)


def directional(roots: Sequence[Expr], direction: dict[bytes, Expr]) -> list[Expr]:
    """Derivatives of the roots when each input, by its key, changes at the given rate."""
    rates = dict(direction)
    for node in ordered(roots):
        if node.key in rates:
            continue
        rate = wrap(0)
        if node.op == "where":
            rate = where(node.args[0], *(rates[arg.key] for arg in node.args[1:]))
        elif node.op not in _PIECEWISE_CONSTANT:
            for index, arg in enumerate(node.args):
                if not rates[arg.key].equals(0):
                    rate = rate + _partial(node, index) * rates[arg.key]
        rates[node.key] = rate
    return [rates[root.key] for root in roots]


def gradient(root: Expr, inputs: Sequence[Expr]) -> list[Expr]:
    nodes = ordered([root])
    if _has_smooth_branch(root, nodes):
        # A backward sweep would multiply the NaN of a branch not taken by zero.
        return [directional([root], {x.key: wrap(1)})[0] for x in inputs]
    weights = {root.key: wrap(1)}
    for node in reversed(nodes):
        if node.key in weights and node.op not in _PIECEWISE_CONSTANT:
            for index, arg in enumerate(node.args):
                if arg.varies:
                    weights[arg.key] = weights.get(arg.key, 0) + weights[node.key] * _partial(node, index)
    return [weights.get(x.key, wrap(0)) for x in inputs]


def _has_smooth_branch(root: Expr, nodes: list[Expr]) -> bool:
    """Whether a derivative passes through a `where`."""
    reached = {root.key}
    for node in reversed(nodes):
        if node.key in reached and node.varies and node.op not in _PIECEWISE_CONSTANT:
            if node.op == "where":
                return True
            reached.update(arg.key for arg in node.args)
    return False
