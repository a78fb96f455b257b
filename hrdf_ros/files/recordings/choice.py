"""The settings for a bag that comes without a config: those for what it is plainly about."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from hrdf_ros.files.bags.reader import BagReader
from hrdf_ros.files.configs.reader import load_config
from hrdf_ros.files.messages import messages
from hrdf_ros.files.recordings import offers
from hrdf_ros.files.recordings.bag import find_topic, find_truth, is_true_orientation, targets_topic
from hrdf_ros.files.recordings.offers import GUESSED, PLAIN, Offer
from hrdf_ros.files.recordings.settings import Content, find_config, reads_values, suited_settings
from hrdf_ros.settings.checked import Settings

# The type of sensor that each path implies.
_PATHS = {"azimuth": "spherical", "vector": "vector", "pixel": "vector", "quaternion": "quaternion"}
# Each is a choice that was made, and a hint at how to make another.
Notes = list[tuple[str, str]]
_PARTS = {"point": "quaternion", "quaternion": "point"}


def choose_settings(
    bag: BagReader, changes: Mapping[str, Any], truth_topic: str | None
) -> tuple[Settings, Notes]:
    """Return the shipped settings under the user's changes, and notes on what was chosen.

    Where nothing is plain, no sensor will find its topic, and the recording asks.
    """
    if "sensors" in changes:
        return suited_settings(Content("spherical"), changes), []
    named = changes.get("bearing.topic") or changes.get("imu.topic")
    parameter = "imu.topic" if "imu.topic" in changes else "bearing.topic"
    topic = find_topic(bag, str(named or "measurement"), f"-p {parameter}:=")
    single = find_truth(bag, truth_topic)
    truth = single or targets_topic(bag, truth_topic)
    if reads_values(changes):
        return _with_paths(bag, Content("spherical", topic or ""), changes, truth)
    if kind := next((v for k, v in _PATHS.items() if changes.get(f"bearing.fields.{k}")), None):
        return _with_paths(bag, Content(kind, topic or ""), changes, truth)
    found = [
        offer
        for offer in offers.offers(bag)
        # An Imu's own orientation can be the truth for its raw values.
        if offer.topic != truth or offer.topic == topic or offer.parameters.get("type") == "imu"
    ]
    fields = [offer for offer in found if offer.parameters.get("type") == "magnetic_field"]
    if topic or named:
        rivals = [offer for offer in found if offer.topic == topic]
    else:
        plain = [offer for offer in found if offer.rank == PLAIN and offer not in fields]
        rivals = plain or fields or found
        if "bearing.degrees" in changes and not (plain or fields):
            rivals = [offer for offer in found if "fields.azimuth" in offer.parameters] or found
    # A guess is taken only for a bare angle whose unit the user has given.
    if len(rivals) != 1 or (rivals[0].rank == GUESSED and not _is_told(bag, rivals[0], changes)):
        # A trajectory alone still says what the state is.
        is_turn = single and not rivals and is_true_orientation(bag, single)
        return suited_settings(Content("quaternion" if is_turn else "spherical"), changes), []
    magnetometer = fields[0].topic if len(fields) == 1 else None
    settings, notes = _settings(bag, rivals[0], magnetometer, changes)
    others = [o for o in found if PLAIN < o.rank < GUESSED and o.topic != rivals[0].topic]
    if others and not (topic or named):
        flag = offers.flags("bearing", {"topic": others[0].topic})
        notes.append((f"tracking {rivals[0].topic}", f"{flag} tracks that instead"))
    return settings, notes


def _is_told(bag: BagReader, offer: Offer, changes: Mapping[str, Any]) -> bool:
    return "bearing.degrees" in changes and bag.topics[offer.topic].type.startswith("std_msgs/")


def _with_paths(
    bag: BagReader, content: Content, changes: Mapping[str, Any], truth: str | None
) -> tuple[Settings, Notes]:
    """The user's paths say which topic is meant, if they fit only one."""
    settings = suited_settings(content, changes)
    if content.topic or "bearing.topic" in changes:
        return settings, []
    present = [name for name, topic in bag.topics.items() if topic.messages and name != truth]
    fitting = [name for name in present if offers.fits(bag, name, settings, "bearing")] or present
    if len(fitting) != 1:
        return settings, []
    note = f"reading {fitting[0]} for the sensor bearing", ""
    return suited_settings(content._replace(topic=fitting[0]), changes), [note]


def _settings(
    bag: BagReader, offer: Offer, magnetometer: str | None, changes: Mapping[str, Any]
) -> tuple[Settings, Notes]:
    topic, message_type = offer.topic, bag.topics[offer.topic].type
    if offer.config:
        settings = load_config(find_config(offer.config), {"bearing.topic": topic, **changes})
        return settings, [(f"reading {topic} with the shipped config {offer.config}", "")]
    if offer.rank == GUESSED:
        path = offer.parameters["fields.azimuth"]
        changes = {"bearing.fields.azimuth": path, **changes}
        note = f"reading {path} of {topic} as an azimuth, counter-clockwise from x", ""
        return suited_settings(Content("spherical", topic), changes), [note]
    notes, kind = [], offer.parameters["type"]
    if offers.is_pose(message_type) and "bearing.type" not in changes:
        if changes.get("state") != "orientation":
            kind = offers.examined(bag, offer).parameters["type"]
        if message_type == messages.POSES:  # as ODAS draws its sources: each an x axis
            changes = {"state": "direction", **changes}
        read, other = messages.PARTS[message_type][:: 1 if kind == "point" else -1]
        why = f", as {other} never changes" if kind == "point" else ""
        flag = offers.flags("bearing", {"type": _PARTS[kind]})
        notes.append((f"tracking {read} of {topic}{why}", f"{flag} tracks {other}"))
    return suited_settings(Content(kind, topic, magnetometer), changes), notes
