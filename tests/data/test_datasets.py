import hashlib
import os
import threading
from dataclasses import replace
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler
from pathlib import Path

import pooch
import pytest

from zibayes.data import datasets
from zibayes.data.datasets import DATASETS, load_dataset
from zibayes.support.errors import InputError

INVENTED_SHOOTS = b"roots\ttrtn\tphoto\tbap\n91\t1\t16\t5.5\n92\t1\t8\t5.5\n93\t1\t16\t0.5\n"


@pytest.mark.parametrize(
    ("name", "columns"),
    [
        ("articles", "articles female married children prestige mentor"),
        ("doctor_visits", "visits income age education"),
        ("salamanders", "count site spp mined cover sample DOP Wtemp DOY"),
        ("apple", "roots photo16 bap"),
        ("whitefly", "plant block treatment week placed alive immature"),
    ],
)
def test_each_data_set_has_its_columns_and_rows(name, columns):
    record, folder = DATASETS[name], os.environ.get("ZIBAYES_DATA")
    if not record.bundled and not (folder and Path(folder, record.upstream.file_name).is_file()):
        pytest.skip(f"set ZIBAYES_DATA to a folder that holds {record.upstream.file_name}")
    frame = load_dataset(name)
    assert frame.columns.tolist() == columns.split()
    assert frame.index.name == "case"
    assert frame.index.tolist() == list(range(1, record.rows + 1))
    assert frame.notna().all().all()


def test_the_articles_have_their_published_zeros():
    assert (load_dataset("articles")["articles"] == 0).sum() == 275


def test_a_mistyped_name_gets_a_suggestion():
    with pytest.raises(InputError, match="Did you mean 'articles'"):
        load_dataset("article")


@pytest.fixture
def served_file(tmp_path, monkeypatch):
    """Point "apple" at invented rows on a loopback server, with an empty cache."""
    path = tmp_path / "shoots.txt"
    path.write_bytes(INVENTED_SHOOTS)
    server = HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path))
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    upstream = replace(
        DATASETS["apple"].upstream,
        url=f"http://127.0.0.1:{server.server_port}/shoots.txt",
        sha256=hashlib.sha256(INVENTED_SHOOTS).hexdigest(),
    )
    record = replace(DATASETS["apple"], upstream=upstream)
    monkeypatch.setattr(datasets, "DATASETS", {"apple": record})
    monkeypatch.setattr(pooch, "os_cache", lambda project: tmp_path / "cache")
    monkeypatch.delenv("ZIBAYES_DATA", raising=False)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    yield path
    server.shutdown()
    server.server_close()


def test_a_download_is_sorted_and_cached(served_file):
    expected = {"roots": [93, 92, 91], "photo16": [1, 0, 1], "bap": [0.5, 5.5, 5.5]}
    assert load_dataset("apple").to_dict("list") == expected
    served_file.unlink()
    assert load_dataset("apple").to_dict("list") == expected


def test_a_changed_download_is_refused(served_file):
    served_file.write_bytes(b"something else")
    with pytest.raises(InputError, match="did not match its SHA-256"):
        load_dataset("apple")
    assert not (served_file.parent / "cache" / "shoots.txt").exists()


def test_a_failed_download_says_which_file_to_put_where(served_file):
    served_file.unlink()
    with pytest.raises(InputError, match=r"Save http.*shoots.txt as .*cache.*ZIBAYES_DATA"):
        load_dataset("apple")


def test_the_named_folder_comes_first_and_is_checked(served_file, monkeypatch):
    monkeypatch.setenv("ZIBAYES_DATA", str(served_file.parent))
    served_file.write_bytes(INVENTED_SHOOTS.replace(b"\n", b"\r\n"))
    assert load_dataset("apple")["roots"].tolist() == [93, 92, 91]
    served_file.write_bytes(b"something else")
    with pytest.raises(InputError, match="not the published file"):
        load_dataset("apple")
