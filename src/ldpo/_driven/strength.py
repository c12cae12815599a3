"""Continuation in the strength of the driving, round folds, where the descriptor has failed."""

from dataclasses import replace

import numpy as np

from .._orbit.continuation import Continuation, Member
from .._orbit.shooting import solve
from .barrier import Barrier
from .chain import AtStrength, Chain
from .stability import log_multipliers

_FIRST_STRIDE = 0.4
_LONGEST_STRIDE = 1.0
_MOST_MEMBERS = 200
_WEAKEST = -1.5  # strength, down to which a branch is followed
_FADED = 0.1  # of the barrier's own rate
_LARGEST_CORRECTION = 0.1  # of the size: the chord between two members is far better than this


def _at_full_strength(before: Member, after: Member) -> Chain | None:
    assert isinstance(before.arcs, Chain) and isinstance(after.arcs, Chain)
    first = before.arcs
    while first.segments < after.arcs.segments:
        first = first.split()
    share = (1 - before.excess) / (after.excess - before.excess)
    chord = replace(after.arcs, nodes=first.nodes + share * (after.arcs.nodes - first.nodes), strength=np.ones(1))
    chain, converged = solve(chord, AtStrength(np.ones(1)))
    return chain if converged[0] and chain.measure(chain.nodes - chord.nodes)[0] < _LARGEST_CORRECTION else None


def is_let_go(chain: Chain, barrier: Barrier) -> bool:
    """Whether the unstable mode of a periodic chain has all but lost its instability."""
    return bool(log_multipliers(chain, barrier.drive.friction)[0].real < _FADED * barrier.growth * chain.duration[0])


def _follow(reference: Chain, barrier: Barrier, sense: int) -> tuple[Chain, bool]:
    continuation = Continuation(reference.dynamics, origin=0.0, length=0.0, sees_branch_points=False)
    strongest = reference
    last = continuation.through(reference, sense)
    stride = _FIRST_STRIDE
    for _ in range(_MOST_MEMBERS if last else 0):
        assert last
        member, stride = continuation.next_member(last, stride, _LONGEST_STRIDE)
        if member is None or member.excess < _WEAKEST:
            break
        assert isinstance(member.arcs, Chain)
        if member.excess >= 1:
            if chain := _at_full_strength(last, member):
                return chain, True
            stride = member.stride / 3
            continue
        strongest = member.arcs if member.excess > strongest.strength[0] else strongest
        # Only an oscillating mode may fold. Past a fold of the unstable one, no trajectory is the barrier's.
        if member.rising != last.rising and (not reference.is_periodic or is_let_go(member.arcs, barrier)):
            break
        last = member
    return strongest, False


@np.errstate(all="ignore")
def by_continuation(reference: Chain, barrier: Barrier) -> tuple[Chain, bool]:
    """From strength 0: the first chain at full strength, or else the strongest that was reached; and which it is.

    Without friction, the branch that folds back at a resonance passes a free oscillation at strength 0. It goes on to
    negative strengths, which shift the driving's phase. So the way to full strength starts out towards those.
    """
    chain, has_arrived = _follow(reference, barrier, sense=1)
    if has_arrived or not reference.is_periodic or reference.dynamics.dof == 1:
        return chain, has_arrived
    other, has_arrived = _follow(reference, barrier, sense=-1)
    return other if has_arrived else chain, has_arrived
