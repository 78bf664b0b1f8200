import hashlib

from l8dask.base import hashing


def test_a_head_start_gives_the_same_checksum_unless_the_file_has_changed(tmp_path, monkeypatch):
    monkeypatch.setattr(hashing, "_EARLY_BLOCK", 100)
    monkeypatch.setattr(hashing, "_EARLY_BYTES", 1300)
    monkeypatch.setattr(hashing, "_head_start", hashing._HeadStart())
    paths = [tmp_path / name for name in "abcd"]
    for path in paths:
        path.write_bytes(bytes(range(250)) * 2)
    hashing._head_start.run(paths)
    assert [offset for _, _, offset in hashing._head_start.begun.values()] == [500, 500, 300]
    paths[1].write_bytes(b"changed")
    assert list(map(hashing.hashed_ahead, paths)) == [hashlib.md5(paths[0].read_bytes()).hexdigest(), None, None, None]
    assert [hashing.md5_of(path) for path in paths] == [hashlib.md5(path.read_bytes()).hexdigest() for path in paths]
