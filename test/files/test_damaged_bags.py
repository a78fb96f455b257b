"""A damaged bag gives all that is intact, nothing that is wrong, and a note on the rest."""

import random
import resource
import signal
import sqlite3
import struct
import subprocess
import sys
import tempfile
from contextlib import suppress

import pytest

from hrdf_ros.errors import InputError
from hrdf_ros.files.bags import packing
from hrdf_ros.files.bags.reader import BagReader
from hrdf_ros.files.bags.types import typestore
from hrdf_ros.files.messages.messages import VECTOR

rosbag1 = pytest.importorskip("rosbags.rosbag1")
rosbag2 = pytest.importorskip("rosbags.rosbag2")
zstd = pytest.importorskip("compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd")

COUNT = 3000
BLOCK = 4096
FORMS = ["a.db3", "a.mcap", "zstd.mcap", "loose.mcap", "a.bag", "lz4.bag", "bz2.bag"]


def numbers(k):
    return 1 / k, k**0.5, 1 / (k + 0.5)


def cdr(k):
    return struct.pack("<4sII I4s 3d", b"\0\1\0\0", k, 0, 4, b"mic\0", *numbers(k))


def write_ros2(folder, storage, stamps=range(1, COUNT + 1), compress=False):
    writer = rosbag2.Writer(folder, version=8, storage_plugin=rosbag2.StoragePlugin[storage])
    if compress:
        writer.set_compression(rosbag2.CompressionMode.STORAGE, rosbag2.CompressionFormat.ZSTD)
    with writer:
        link = writer.add_connection("/doa", VECTOR, typestore=typestore())
        for k in stamps:
            writer.write(link, k * 10**9, cdr(k))
            if storage == "MCAP" and k % 400 == 0:
                writer.storage.close_chunk()
    return next(file for file in folder.iterdir() if file.suffix != ".yaml")


def write_ros1(path, compression):
    writer = rosbag1.Writer(path)
    writer.chunk_threshold = 32_768
    if compression != "a":
        writer.set_compression(writer.CompressionFormat[compression.upper()])
    with writer:
        link = writer.add_connection("/doa", VECTOR, typestore=typestore())
        for k in range(1, COUNT + 1):
            writer.write(link, k * 10**9, typestore().cdr_to_ros1(cdr(k), VECTOR))
    return path


def loose_mcap():
    """No chunks and no summary, as rosbag2's `fastwrite` preset leaves it."""

    def record(op, *parts):
        return struct.pack("<BQ", op, sum(map(len, parts))) + b"".join(parts)

    def texts(*words):
        return b"".join(struct.pack("<I", len(word)) + word.encode() for word in words)

    return b"".join(
        [
            b"\x89MCAP0\r\n" + record(1, texts("ros2", "")),
            record(3, b"\1\0", texts(VECTOR, "ros2msg", "")),
            record(4, b"\1\0\1\0", texts("/doa", "cdr", "")),
            *(
                record(5, struct.pack("<HIQQ", 1, k, k * 10**9, 0), cdr(k))
                for k in range(1, COUNT + 1)
            ),
            record(15, bytes(4)) + record(2, bytes(20)) + b"\x89MCAP0\r\n",
        ]
    )


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    """Each form's bytes."""
    folder = tmp_path_factory.mktemp("bags")
    files = {name: write_ros1(folder / name, name[:-4]) for name in FORMS[4:]}
    files["a.db3"] = write_ros2(folder / "1", "SQLITE3")
    files["a.mcap"] = write_ros2(folder / "2", "MCAP")
    files["zstd.mcap"] = write_ros2(folder / "3", "MCAP", compress=True)
    return {"loose.mcap": loose_mcap(), **{name: f.read_bytes() for name, f in files.items()}}


def read(path, data=None):
    """The numbers of the messages, each of which must be as it was written; and the notes."""
    if data is not None:
        path.write_bytes(data)
    with BagReader(path) as bag:
        found = [(time // 10**9, data) for _, time, data in bag.read_cdr(["/doa"])]
        assert all(data == cdr(k) for k, data in found)
        kept = [k for k, _ in found]
        assert kept == sorted(set(kept))
        return kept, " ".join(bag.notes)


@pytest.mark.parametrize("name", FORMS)
def test_a_whole_file_needs_no_note(whole, tmp_path, name):
    assert read(tmp_path / name, whole[name]) == (list(range(1, COUNT + 1)), "")


@pytest.mark.parametrize("name", FORMS)
@pytest.mark.parametrize("tail", [0, 3 * BLOCK], ids=["killed", "power lost"])
def test_a_cut_file_is_read_up_to_the_cut(whole, tmp_path, name, tail):
    data = whole[name]
    kept, notes = read(tmp_path / name, data[: int(0.7 * len(data))] + bytes(tail))
    assert len(kept) > 0.5 * COUNT and len(kept) > kept[-1] - 60 and "cut short" in notes


@pytest.mark.parametrize("name", FORMS[1:4])
def test_an_mcap_without_its_footer_loses_nothing(whole, tmp_path, name):
    kept, notes = read(tmp_path / name, whole[name][:-37])
    assert len(kept) == COUNT and "cut short" in notes


@pytest.mark.parametrize("name", FORMS)
@pytest.mark.parametrize("offset", [0, 1111], ids=["aligned", "unaligned"])
def test_a_zeroed_block_costs_only_its_surroundings(whole, tmp_path, name, offset):
    data = bytearray(whole[name])
    start = len(data) * 2 // 5 // BLOCK * BLOCK + offset
    data[start : start + BLOCK] = bytes(BLOCK)
    kept, notes = read(tmp_path / name, data)
    is_packed = name.startswith(("zstd", "lz4", "bz2"))
    assert len(kept) >= COUNT - (800 if is_packed else 150) and kept[-1] == COUNT
    assert "damaged" in notes and ("lost" in notes or len(kept) == COUNT)


def test_zeros_that_begin_in_a_chunks_last_message_give_no_wrong_one(whole, tmp_path):
    data = bytearray(whole["a.mcap"])
    start = data.index(cdr(400)) + len(cdr(400)) - 12
    data[start : start + BLOCK] = bytes(BLOCK)
    for ending in (len(data), -37):
        kept, notes = read(tmp_path / "a.mcap", data[:ending])
        assert len(kept) == COUNT - 1 and "damaged" in notes


def test_the_lost_messages_are_counted(whole, tmp_path):
    data = bytearray(whole["a.mcap"])
    data[2 * BLOCK : 3 * BLOCK] = bytes(BLOCK)
    kept, notes = read(tmp_path / "a.mcap", data)
    assert f"{COUNT - len(kept)} of the 3,000 messages on /doa are lost" in notes


@pytest.mark.parametrize("name", ["a.mcap", "a.bag"])
def test_a_file_whose_first_block_is_lost_is_read_by_its_last(whole, tmp_path, name):
    kept, notes = read(tmp_path / name, bytes(BLOCK) + whole[name][BLOCK:])
    assert len(kept) > COUNT - 100 and "damaged" in notes


def test_a_ros1_recorder_that_was_killed_costs_only_its_last_message(whole, tmp_path):
    """It leaves no index, and zeros for the length of its last chunk."""
    data = bytearray(whole["a.bag"])
    struct.pack_into("<Q", data, data.index(b"index_pos=") + 10, 0)
    size = data.index(b"size=", data.rindex(b"op=\5") - 40) + 5
    (length,) = struct.unpack_from("<I", data, size)
    body = data.index(struct.pack("<I", length), size + 4) + 4
    data[size : size + 4] = data[body - 4 : body] = bytes(4)
    (tmp_path / "a.bag.active").write_bytes(data[: body + length - 5])
    kept, notes = read(tmp_path)
    assert kept == list(range(1, COUNT)) and "cut short" in notes


def test_a_killed_recorders_log_is_read_and_left_alone(whole, tmp_path):
    file = tmp_path / "a.db3"
    file.write_bytes(whole["a.db3"])
    recorder = f"""if True:
        import os, sqlite3
        database = sqlite3.connect({str(file)!r})
        database.execute("PRAGMA journal_mode=WAL")
        insert = "INSERT INTO messages VALUES (NULL, 1, ?, ?)"
        database.execute(insert, {((COUNT + 1) * 10**9, cdr(COUNT + 1))})
        database.commit()
        database.execute(insert, {((COUNT + 2) * 10**9, cdr(COUNT + 2))})
        os.kill(os.getpid(), 9)"""
    assert subprocess.run([sys.executable, "-S", "-c", recorder]).returncode == -signal.SIGKILL
    before = {each: each.read_bytes() for each in tmp_path.iterdir()}
    kept, notes = read(tmp_path)
    assert len(kept) == COUNT + 1 and "a.db3-wal had committed" in notes
    assert {each: each.read_bytes() for each in tmp_path.iterdir()} == before


def test_a_long_message_with_a_lost_page_costs_only_itself(whole, tmp_path):
    file = tmp_path / "a.db3"
    file.write_bytes(whole["a.db3"])
    database = sqlite3.connect(file)
    with database:
        database.execute("UPDATE messages SET data = ? WHERE id = 1000", [b"\7" * 10 * BLOCK])
    database.close()
    data = bytearray(file.read_bytes())
    data[-5 * BLOCK : -4 * BLOCK] = bytes(BLOCK)
    kept, notes = read(file, data)
    assert len(kept) == COUNT - 1 and "1 of the 3,000 messages on /doa are lost" in notes


@pytest.fixture(params=["SQLITE3", "MCAP"])
def split(request, tmp_path):
    """The two parts of a bag, without metadata."""
    (tmp_path / "bag").mkdir()
    parts = []
    for n, stamps in enumerate((range(1, 1001), range(1001, 2001))):
        file = write_ros2(tmp_path / f"part_{n}", request.param, stamps)
        parts.append(file.rename(tmp_path / "bag" / file.name))
    return parts


def list_parts(parts, count):
    (parts[0].parent / "metadata.yaml").write_text(
        f"rosbag2_bagfile_information:\n  message_count: {count}\n"
        f"  relative_file_paths: [{', '.join(part.name for part in parts)}]\n"
    )


@pytest.mark.parametrize(("share", "least"), [(0.0, 1000), (0.002, 1000), (0.8, 1500)])
def test_a_split_bag_outlives_its_last_part(split, share, least):
    data = split[1].read_bytes()
    split[1].write_bytes(data[: int(share * len(data))])
    kept, notes = read(split[0].parent)
    assert len(kept) >= least and split[1].name in notes
    list_parts(split, 2000)
    assert f"{2000 - len(kept):,} of the 2,000 messages" in read(split[0].parent)[1]


def test_metadata_that_is_empty_or_stale_hides_no_part(split):
    (split[0].parent / "metadata.yaml").touch()
    assert len(read(split[0].parent)[0]) == 2000
    list_parts(split[:1], 1000)
    kept, notes = read(split[0].parent)
    assert len(kept) == 2000 and "written before it" in notes


def test_a_part_that_was_being_packed_is_read_once(split):
    split[1].with_name(f"{split[1].name}.zstd").write_bytes(packing.ZSTD)
    assert len(read(split[0].parent)[0]) == 2000


@pytest.mark.parametrize("name", ["a.db3", "a.mcap"])
def test_a_cut_zstd_file_is_unpacked_up_to_the_cut(whole, tmp_path, name):
    packed = zstd.compress(whole[name])
    kept, notes = read(tmp_path / f"{name}.zstd", packed[:-100])
    assert len(kept) > COUNT / 3 and "its zstd data is cut short" in notes


def test_data_that_unpacks_past_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(packing, "ALWAYS_ALLOWED", 2 * 10**6)
    with pytest.raises(InputError, match=r"a\.mcap\.zstd: .* the limit, .* or 2 MB; .*zstd -d"):
        read(tmp_path / "a.mcap.zstd", zstd.compress(b"\x89MCAP0\r\n" + bytes(10**7)))
    monkeypatch.setattr(sys.modules[__name__], "cdr", lambda k: bytes(10**7))
    with pytest.raises(InputError, match="the limit"):
        read(write_ros2(tmp_path / "chunk", "MCAP", [1], compress=True))
    monkeypatch.setattr(sys.modules[__name__], "cdr", lambda k: zstd.compress(bytes(10**7)))
    with pytest.raises(InputError, match="the limit"):
        read(write_ros2(tmp_path / "message", "SQLITE3", [1]))


@pytest.mark.parametrize("name", ["a.db3.zstd", "a.db3"])
def test_a_full_temporary_folder_is_named_and_the_bag_is_not_blamed(whole, tmp_path, name):
    data = whole["a.db3"]
    (tmp_path / name).write_bytes(zstd.compress(data) if "zstd" in name else data[: -9 * BLOCK])
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, limits[1]))
    try:
        with pytest.raises(InputError) as caught:
            read(tmp_path / name)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert f"the temporary folder {tempfile.gettempdir()} is full" in str(caught.value)
    assert "TMPDIR" in str(caught.value) and "cannot be read" not in str(caught.value)


@pytest.mark.parametrize("name", ["a.db3", "a.mcap", "a.bag"])
def test_wrong_bytes_in_the_heads_and_indexes_give_messages_or_a_clear_error(
    tmp_path, monkeypatch, name
):
    monkeypatch.setattr(sys.modules[__name__], "COUNT", 5)
    storage = "MCAP" if name == "a.mcap" else "SQLITE3"
    file = (
        write_ros1(tmp_path / name, "a")
        if name == "a.bag"
        else write_ros2(tmp_path / "a", storage, range(1, 6))
    )
    whole, chance = file.read_bytes(), random.Random(0)
    places = [place for place, byte in enumerate(whole) if byte not in b"\0 "]
    for _ in range(40 if name == "a.db3" else 300):
        data = bytearray(whole)
        for place in chance.sample(places, 2):
            data[place] = chance.choice([0, 255, chance.randrange(256)])
        file.write_bytes(data)
        with suppress(InputError), BagReader(file) as bag:
            assert all(isinstance(each[2], bytes) for each in bag.read_cdr(bag.topics))
