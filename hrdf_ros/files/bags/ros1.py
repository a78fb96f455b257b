"""Read a ROS 1 bag without holding its index, which has an entry for every message."""

from __future__ import annotations

import heapq
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from rosbags.rosbag1 import Reader


class Ros1Reader(Reader):
    """The rosbags reader, with each chunk's index read only when its time has come."""

    def read_index_data(self, pos: int, indexes: dict[int, list[Any]]) -> None:
        """Leave the index on disk while the bag is opened."""

    def open(self) -> None:
        """Read the connections and the list of chunks."""
        super().open()
        self.connections = [
            link._replace(
                msgcount=sum(chunk.connection_counts.get(link.id, 0) for chunk in self.chunk_infos)
            )
            for link in self.connections
        ]

    def messages(self, connections: Any = (), start: Any = None, stop: Any = None) -> Any:
        """The messages of some connections, in the order of time."""
        indexes: Any = {link.id: self._index(link.id) for link in connections}
        self.indexes = indexes
        return super().messages(connections, start, stop)

    def _index(self, link: int) -> Iterator[Any]:
        chunks = [chunk for chunk in self.chunk_infos if chunk.connection_counts.get(link)]
        entries = heapq.merge(*(self._entries(chunk, link) for chunk in chunks), key=lambda e: e[0])
        return (entry for _, entry in entries if entry is not None)

    def _entries(self, chunk: Any, link: int) -> Iterator[tuple[int, Any]]:
        yield chunk.start_time, None  # Holds the chunk's place in the merge.
        assert self.bio
        data = self.chunks[chunk.pos]
        self.bio.seek(data.datapos + data.datasize)
        indexes: dict[int, list[Any]] = defaultdict(list)
        for _ in chunk.connection_counts:
            super().read_index_data(chunk.pos, indexes)
        yield from ((entry.time, entry) for entry in sorted(indexes[link]))
