"""A k-d tree of donors that finds all ties at once, draws by weight, and lets a used-up donor go.

scipy's tree does none of these, and has no gap for a category. Here each node keeps its box, and the
count and mass of the donors left in it. A node of n donors is followed by its 2n − 2 descendants.
"""

import heapq
from typing import NamedTuple

import numpy as np

from hotdeck.arrays import Floats, Integers
from hotdeck.compiled import inlined, kernel

# Distances that differ by less are tied. Every metric's coordinates are on a scale of about 1.
TIE = 1e-10
LOW, HIGH = 0, 1
_IN_CACHE = 1024


class Tree(NamedTuple):
    """`box` has the shape (nodes, coordinates, 2), and the others (nodes,)."""

    # The LOW and the HIGH end of the donors under each node.
    box: Floats
    # A node's first child is the next node. A leaf has no second one, and holds a donor.
    second_child: Integers
    parent: Integers
    donor: Integers
    # How many donors under it have a use left, and the sum of their masses.
    live: Integers
    mass: Floats


@kernel
def build(points: Floats, donors: Integers, mass: Floats) -> Tree:
    """`points` and `mass` have a row for every record. There is at least one donor."""
    nodes, own, donors = 2 * len(donors) - 1, points[donors], donors.copy()
    tree = Tree(
        np.empty((nodes, points.shape[1], 2)),
        np.zeros(nodes, np.int32),
        np.full(nodes, -1, np.int32),
        np.empty(nodes, np.int32),
        np.empty(nodes, np.int32),
        np.empty(nodes),
    )
    box, second_child, parent, donor, live, masses = tree
    pending = [(0, 0, len(donors))]
    while pending:
        node, first, end = pending.pop()
        widest, width = 0, 0.0
        for axis in range(points.shape[1]):
            low = high = own[first, axis]
            for place in range(first + 1, end):
                low, high = min(low, own[place, axis]), max(high, own[place, axis])
            box[node, axis, LOW], box[node, axis, HIGH] = low, high
            if high - low > width:
                widest, width = axis, high - low
        live[node], donor[node] = end - first, donors[first]
        if end - first > 1:
            middle = (first + end) // 2
            if width > 0:
                middle = _split(own, donors, widest, first, end)
            second_child[node] = second = node + 2 * (middle - first)
            parent[node + 1] = parent[second] = node
            pending.append((second, middle, end))
            pending.append((node + 1, first, middle))
    for node in range(nodes - 1, -1, -1):
        masses[node] = (
            masses[node + 1] + masses[second_child[node]] if second_child[node] else mass[donor[node]]
        )
    return tree


@inlined
def _split(points: Floats, donors: Integers, axis: int, first: int, end: int) -> int:
    """Part the points near their median, between two values, so that equal points end up in one node."""
    middle, low, high = (first + end) // 2, first, end
    while True:
        a, b, c = points[low, axis], points[(low + high) // 2, axis], points[high - 1, axis]
        pivot = max(min(a, b), min(max(a, b), c))
        below = _move_forward(points, donors, axis, low, high, pivot, False)
        above = below if middle < below else _move_forward(points, donors, axis, below, high, pivot, True)
        cut = below if above == end or (below > first and middle - below < above - middle) else above
        if below <= middle < above or (first < cut < end and 8 * abs(cut - middle) < end - first):
            return cut
        low, high = (low, below) if middle < below else (above, high)


@inlined
def _move_forward(
    points: Floats, donors: Integers, axis: int, low: int, high: int, pivot: float, or_equal: bool
) -> int:
    """Put the points that are below the pivot first, and return where they end."""
    for place in range(low, high):
        value = points[place, axis]
        donors[low], donors[place] = donors[place], donors[low]
        for each in range(points.shape[1]):
            points[low, each], points[place, each] = points[place, each], points[low, each]
        low += (value < pivot) | (or_equal & (value == pivot))
    return low


@kernel
def by_nearness(tree: Tree, points: Floats) -> Integers:
    """An order of the points in which each reads much the same nodes as the last."""
    box, second_child, live = tree.box, tree.second_child, tree.live
    nodes, ends = np.zeros(len(points), np.int64), np.zeros(len(live) + 1, np.int64)
    for place, point in enumerate(points):
        node = 0
        while live[node] > _IN_CACHE:
            is_beyond = False
            for axis in range(len(point)):
                is_beyond |= box[node + 1, axis, HIGH] < min(point[axis], box[second_child[node], axis, LOW])
            node = second_child[node] if is_beyond else node + 1
        nodes[place] = node
        ends[node + 1] += 1
    # A counting sort, since numpy's takes seconds to compile.
    for node in range(len(live)):
        ends[node + 1] += ends[node]
    order = np.zeros(len(points), np.int64)
    for place in range(len(points)):
        order[ends[nodes[place]]] = place
        ends[nodes[place]] += 1
    return order


@inlined
def reach(box: Floats, node: int, point: Floats, norm: float, caps: Floats) -> tuple[float, float]:
    """The least and the greatest distance from the point to the node's box."""
    near = far = 0.0
    for axis in range(len(point)):
        below, above = box[node, axis, LOW] - point[axis], point[axis] - box[node, axis, HIGH]
        least, most = min(max(below, above, 0.0), caps[axis]), min(-min(below, above), caps[axis])
        if norm == 1:
            near, far = near + least, far + most
        elif norm == 2:
            near, far = near + least * least, far + most * most
        else:
            near, far = max(near, least), max(far, most)
    return (np.sqrt(near), np.sqrt(far)) if norm == 2 else (near, far)


@kernel
def nearest(
    tree: Tree, point: Floats, norm: float, caps: Floats, count: int, radius: float, whole_within: float
) -> list[tuple[float, int]]:
    """The `count` nearest donors within the radius and all tied with the last, as (distance, node), in order.

    A node is not opened if its donors are all tied, or all nearer than `whole_within`.
    """
    box, second_child, live = tree.box, tree.second_child, tree.live
    found = [(0.0, 0) for _ in range(0)]
    queue = [(np.inf, 0.0, 0)]
    (near, far), node = reach(box, 0, point, norm, caps), 0
    while near <= radius + TIE and near < np.inf:
        if live[node] and far - near > TIE / 4 and far > whole_within:
            one, other = node + 1, second_child[node] + 0
            near, far = reach(box, one, point, norm, caps)
            other_near, other_far = reach(box, other, point, norm, caps)
            first, second = (near, far, one), (other_near, other_far, other)
            if other_near < near:
                first, second = second, first
            heapq.heappush(queue, second)
            near, far, node = heapq.heappushpop(queue, first)
            continue
        if live[node]:
            found.append((near, node))
            count -= live[node]
            if count <= 0:
                radius = min(radius, near)
        near, far, node = heapq.heappop(queue)
    return found


@inlined
def leaf_at(tree: Tree, node: int, share: float) -> int:
    """The leaf that lies this share of the way through the node's mass."""
    second_child, mass = tree.second_child, tree.mass
    target = share * mass[node]
    while second_child[node]:
        if target < mass[node + 1] or not mass[second_child[node]]:
            node += 1
        else:
            target -= mass[node + 1]
            node = second_child[node]
    return node


@inlined
def leaves(tree: Tree, node: int) -> range:
    """The nodes from this one to its last leaf."""
    last = node
    while tree.second_child[last]:
        last = tree.second_child[last]
    return range(node, last + 1)


@inlined
def remove(tree: Tree, leaf: int) -> None:
    second_child, parent, live, mass = tree.second_child, tree.parent, tree.live, tree.mass
    live[leaf], mass[leaf], node = 0, 0.0, parent[leaf]
    while node >= 0:
        live[node] -= 1
        mass[node] = mass[node + 1] + mass[second_child[node]]
        node = parent[node]
