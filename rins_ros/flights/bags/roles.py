"""Which of a bag's topics is which stream. An ambiguous choice is the user's."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from fnmatch import fnmatchcase

import numpy as np

from rins_ros.errors import FileError
from rins_ros.flights.bags.scan import BagScan, Candidate
from rins_ros.flights.bags.topics import is_wished
from rins_ros.flights.flight import Stream, joined
from rins_ros.flights.streams import RANGE_TYPE, STREAMS

_HEIGHT_WORDS = re.compile(
    r"height|alt|rangefinder|range_finder|distance_sensor|lidar|laser|sonar|down|tof", re.IGNORECASE
)
_VECTORS = {"mag": "mag", "flow": r"(^|/)flow$"}  # other drivers' flow is in pixels, or a velocity


def _label(candidate: Candidate) -> str:
    return candidate.topic.name + (f":{candidate.tag}" if candidate.tag else "")


def _guess(candidate: Candidate, anchor_ids: Collection[str], topics: Collection[str]) -> str:
    """A Range may be a radio's or a rangefinder's, and a Vector3Stamped anything."""
    name, heard = candidate.topic.name, set(candidate.anchor_ids)
    if candidate.topic.type == RANGE_TYPE:
        if heard & set(anchor_ids) or len(heard) > 1 or "uwb" in name.lower():
            return "ranges"
        return "height" if _HEIGHT_WORDS.search(name) else ""
    if candidate.topic.type.endswith("PoseWithCovarianceStamped"):  # mostly an initialpose, or another estimate
        return ""
    if candidate.topic.type.endswith("Vector3Stamped") and not re.search(_VECTORS[candidate.role], name, re.IGNORECASE):
        return ""
    if candidate.role == "flow" and name.endswith("/send"):  # mavros passes that on to the autopilot, which echoes it
        return ""
    # Most Odometry in a bag is a reference, which the estimator must not see. So only the node's own input counts.
    if name.endswith("/odometry") and name.removesuffix("odometry") + STREAMS["imu"].topic in topics:
        return "odometry" if candidate.topic.type == STREAMS["odometry"].message_type else candidate.role
    return candidate.role if re.search(STREAMS[candidate.role].words, name, re.IGNORECASE) else ""


def _is_asked_for(candidate: Candidate, wish: str) -> bool:
    return is_wished(candidate.topic.name, wish) or is_wished(_label(candidate), wish)


def _clash(role: str, found: list[Candidate], tag_ids: Collection[str]) -> bool:
    if role != "ranges":
        return len(found) > 1
    # A topic for each anchor is one tag; one anchor on two topics is two.
    heard = [(anchor, candidate.tag) for candidate in found for anchor in set(candidate.anchor_ids)]
    return (len({candidate.tag for candidate in found}) > 1 and not tag_ids) or len(heard) > len(set(heard))


def _one_of(role: str, found: list[Candidate], warnings: list[str]) -> list[Candidate]:
    """A bridge's copy comes before its source. If several are left, none is taken."""
    found = [candidate for candidate in found if candidate.topic.type == STREAMS[role].message_type] or found
    if len(found) > 1:
        options = ", ".join(sorted(map(_label, found)))
        warnings.append(f"no {role} was used, as it could be any of {options}; choose with --topic {role}=NAME")
    return found if len(found) == 1 else []


def choose(
    scan: BagScan,
    wishes: Mapping[str, str],
    anchor_ids: Collection[str],
    tag_ids: Collection[str],
    required: Collection[str],
) -> dict[str, list[Candidate]]:
    candidates, chosen = list(scan.candidates.values()), {}
    contents = "; ".join(f"{name} ({kind})" for name, kind in sorted(scan.topics.items())) or "no messages"
    free = [c for c in candidates if c.stamps_ns and not any(_is_asked_for(c, wish) for wish in wishes.values())]
    for role in reversed(STREAMS):
        wish = wishes.get(role)
        if wish is None:
            found = [c for c in free if _guess(c, anchor_ids, scan.topics) == role]
        else:
            able = [c for c in candidates if c.stamps_ns and (c.role == role or c.topic.type in STREAMS[role].readers)]
            found = [c for c in able if _is_asked_for(c, wish)]
        needed = role in required
        if not found and (needed or wish not in (None, "none")):
            advice = [*scan.warnings, *scan.undecodable.values()]
            if role == "ranges":
                advice.append("choose with --topic ranges=NAME, or describe a new type with --mapping")
            for name, kind in scan.topics.items():
                if (
                    wish
                    and fnmatchcase(name.lstrip("/"), wish.lstrip("/"))
                    and role != "ranges"
                    and kind not in STREAMS[role].readers
                ):
                    raise FileError(f"{name} is a {kind}; the {role} must be a {' or '.join(STREAMS[role].readers)}")
            asked = f" matches {wish}" if wish else " was found"
            raise FileError("; ".join([f"no {role} topic{asked}. The bag holds: {contents}", *advice]))
        if STREAMS[role].is_lenient and wish is None:
            found = _one_of(role, found, scan.warnings)
        # Topics that the user lists by name are meant to be merged.
        if _clash(role, found, tag_ids) and not (role == "ranges" and wish and len({c.tag for c in found}) == 1):
            options = ", ".join(sorted(map(_label, found)))
            raise FileError(
                f"several topics could be the {role}: {options}. Choose with --topic {role}=NAME"
                + ("" if needed else f", or --topic {role}=none")
                + ", or place each antenna with tags.<id>" * (role == "ranges")
            )
        if found:
            chosen[role] = found
    for candidate in free:
        if candidate.topic.type == RANGE_TYPE and not _guess(candidate, anchor_ids, scan.topics):
            name = candidate.topic.name
            scan.warnings.append(f"{name} was not used; if it looks down, add --topic height={name}")
    return chosen


def streams_of(chosen: Mapping[str, list[Candidate]], warnings: list[str]) -> dict[str, Stream]:
    imu = chosen.get("imu", chosen.get("ranges", []))[0].stream()
    lead_ns = int(np.median(imu.stamps_ns - imu.arrivals_ns))
    if abs(lead_ns) < 500_000_000:  # the IMU's own delay, not another clock
        lead_ns = 0
    streams = {}
    for role, candidates in chosen.items():
        parts = [candidate.stream(lead_ns) for candidate in candidates]
        if any(min(candidate.stamps_ns) < 0 for candidate in candidates):
            warnings.append(f"the {role} messages have no stamp, so their time of reception was used")
        streams[role] = joined(parts if any(c.tag for c in candidates) else [replace(p, tag_ids=None) for p in parts])
    return streams
