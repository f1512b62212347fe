"""The paper's definitions, word for word, on sets. ``hears[i]`` is the set of i's in-neighbours."""

from itertools import combinations


def in_neighbors(graph):
    return [set(graph.in_neighbors(robot).tolist()) for robot in range(graph.size)]


def subsets(robots):
    return (set(c) for size in range(1, len(robots) + 1) for c in combinations(robots, size))


def is_strongly_robust(hears, members, seeds, r):
    """Definitions 4 and 5, on the subgraph that ``members`` induce."""
    return all(
        any(len(hears[i] & members - group) >= r for i in group)
        for group in subsets(members - seeds)
    )


def in_some_robust_subgraph(hears, seeds, candidates, r):
    """Proposition 1: the candidates that lie in a strongly r-robust subgraph around the seeds."""
    groups = [g for g in subsets(candidates) if is_strongly_robust(hears, seeds | g, seeds, r)]
    return set().union(*groups)


def iterate(hears, leaders, r):
    """Equation 1, run for its f iterations."""
    active = set(leaders)
    for _ in range(len(hears) - len(leaders)):
        active = active | {i for i, senders in enumerate(hears) if len(senders & active) >= r}
    return active
