import threading

from hotdeck.release.folder import write_whole


def test_a_file_is_replaced_although_a_reader_has_it_open(tmp_path):
    (path := tmp_path / "latest").write_text("r001")
    with path.open() as reader:
        closing = threading.Timer(0.2, reader.close)
        closing.start()
        write_whole(path, "r002")
        closing.join()
    assert path.read_text() == "r002"
