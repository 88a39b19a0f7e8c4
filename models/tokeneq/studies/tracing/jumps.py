"""Crossing a vertical stretch of the curve, where one value has a whole range of equilibria.

Linear traders give these, as does a poll tax that makes a trader sell without buying.
"""

from tokeneq.studies.tracing.branch import Branch, Point

_PROBES = (0.05, 1e-3)  # of the span; close to such a value a solve is hard


def point_beyond(branch: Branch, last: Point, heading: float) -> Point | None:
    """Any equilibrium a little further on."""
    places = (min(max(last.place + heading * distance, 0.0), 1.0) for distance in _PROBES)
    return next(filter(None, (branch.solved(one, None, close=False) for one in places)), None)


def way_back(branch: Branch, last: Point, beyond: Point, heading: float) -> list[Point]:
    """The points from the other end of the stretch that begins at `last`, up to `beyond`.

    That is followed back. It is on another branch, and there are no points, unless it gets to the
    same place and no further.
    """
    way, edge = [beyond], beyond
    for point in branch.points_after(beyond, -heading):
        turned = (point.place - edge.place) * heading > 0
        if turned or (last.place - point.place) * heading > branch.blur:
            return []
        if abs(way[0].place - last.place) > branch.blur:
            way.insert(0, point)
        edge = point
    return way if abs(way[0].place - last.place) <= branch.blur else []
