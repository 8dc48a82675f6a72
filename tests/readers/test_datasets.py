import hashlib
import os
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import numpy as np
import pooch
import pytest

from epljax import InputError, datasets, read

CONTENT = b"3 2 1 4 5\n1 2 3 5 4\n"
PAPER = os.environ.get("EPLJAX_DATA_DIR")


class QuietHandler(SimpleHTTPRequestHandler):
    def log_message(self, *args):
        pass


@pytest.fixture(autouse=True)
def server(tmp_path, monkeypatch):
    """A loopback stand-in for the repositories. No test can reach the real ones."""
    site = tmp_path / "site"
    (site / "SimulationStudies").mkdir(parents=True)
    http = HTTPServer(("127.0.0.1", 0), partial(QuietHandler, directory=site))
    threading.Thread(target=http.serve_forever, args=(0.01,), daemon=True).start()
    monkeypatch.setattr(datasets, "PAPER_URL", f"http://127.0.0.1:{http.server_port}/")
    monkeypatch.setattr(pooch, "os_cache", lambda name: tmp_path / "cache")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    for name, source in datasets.PREFLIB_FILES.items():
        url = f"{datasets.PAPER_URL}upstream_{source.file}"
        monkeypatch.setitem(datasets.PREFLIB_FILES, name, source._replace(url=url))
    for name, table in datasets.TABLES.items():
        monkeypatch.setitem(
            datasets.TABLES, name, table._replace(url=f"{datasets.PAPER_URL}{name}_")
        )
    monkeypatch.delenv("EPLJAX_DATA_DIR", raising=False)
    monkeypatch.delenv("EPLJAX_REAL_DATA_DIR", raising=False)
    yield http
    http.shutdown()
    http.server_close()


@pytest.fixture
def site(tmp_path, monkeypatch):
    for name in ("song", "synthetic_K5_n20"):
        monkeypatch.setitem(datasets.PAPER_SHA256, name, hashlib.sha256(CONTENT).hexdigest())
    (tmp_path / "site/song_data.ssv").write_bytes(CONTENT)
    (tmp_path / "site/SimulationStudies/synthetic_data_n_20_K_5.ssv").write_bytes(CONTENT)
    return tmp_path / "site"


def test_downloads_once_and_quietly(site, capfd):
    data = datasets.load("song")
    assert data.orderings.tolist() == [[2, 1, 0, 3, 4], [0, 1, 2, 4, 3]]
    assert "Solo > Instrument > Score" in data.reading
    (site / "song_data.ssv").unlink()
    assert datasets.load("song").n == 2
    assert datasets.load("synthetic_K5_n20").items == ("1", "2", "3", "4", "5")
    assert capfd.readouterr() == ("", "")


def test_a_damaged_cache_is_replaced(site, tmp_path):
    datasets.load("song")
    (tmp_path / "cache/song_data.ssv").write_bytes(b"1 2\n")
    assert datasets.load("song").n_items == 5


def test_a_wrong_download_is_refused(site):
    (site / "song_data.ssv").write_bytes(b"<html>Sign in to the network</html>")
    with pytest.raises(InputError, match="SHA-256"):
        datasets.load("song")


def test_offline_says_what_to_do(site, server):
    server.shutdown()
    server.server_close()
    with pytest.raises(InputError, match=r"Could not download.*song_data\.ssv.*EPLJAX_DATA_DIR"):
        datasets.load("song")


def test_a_local_folder_is_used_and_checked(site, tmp_path, monkeypatch):
    monkeypatch.setenv("EPLJAX_DATA_DIR", str(tmp_path))
    with pytest.raises(InputError, match="EPLJAX_DATA_DIR is set"):
        datasets.load("song")
    (tmp_path / "synthetic_data_n_20_K_5.ssv").write_bytes(CONTENT.replace(b"\n", b"\r\n"))
    assert datasets.load("synthetic_K5_n20").n == 2
    (tmp_path / "song_data.ssv").write_bytes(CONTENT * 2)
    with pytest.raises(InputError, match="SHA-256"):
        datasets.load("song")


def test_an_unknown_name_lists_the_known_ones():
    with pytest.raises(InputError, match="song, f1, synthetic_K5_n20"):
        datasets.load("pizza")


@pytest.mark.skipif(not PAPER, reason="EPLJAX_DATA_DIR does not point at the authors' data")
def test_every_published_file_loads(monkeypatch):
    monkeypatch.setenv("EPLJAX_DATA_DIR", PAPER)
    sizes = {"song": (5, 83), "f1": (20, 21)} | {
        f"synthetic_K{k}_n{n}": (k, n) for k in (5, 10, 15, 20) for n in (20, 50, 200, 500, 1000)
    }
    loaded = {name: datasets.load(name) for name in datasets.PAPER_SHA256}
    assert {name: (data.n_items, data.n) for name, data in loaded.items()} == sizes
    assert "First ranking: Sebastian Vettel > Lewis Hamilton" in loaded["f1"].reading


def ballots(*rows, names="ABC"):
    header = [f"# ALTERNATIVE NAME {k}: {name}" for k, name in enumerate(names, 1)]
    return "\n".join(["# DATA TYPE: soi", "# NUMBER ALTERNATIVES: 3", *header, *rows, ""]).encode()


@pytest.fixture
def election(tmp_path, monkeypatch):
    content = ballots("2: 3", "4: 2,1", "1: 2,1,3")
    (tmp_path / "site/upstream_dublin_west.soi").write_bytes(content)
    table = np.array([[-1, -1, 0, 2], [1, 0, 2, 5]], "<i8")
    source = datasets.PREFLIB_FILES["dublin_west"]._replace(
        sha256=hashlib.sha256(content).hexdigest(),
        rankings_sha256=hashlib.sha256(table.tobytes()).hexdigest(),
        items=("Ash", "Elm", "Oak"),
    )
    monkeypatch.setitem(datasets.PREFLIB_FILES, "dublin_west", source)
    return content


@pytest.mark.parametrize("variable", ["EPLJAX_DATA_DIR", "EPLJAX_REAL_DATA_DIR"])
def test_any_copy_of_the_same_ballots_gives_the_same_rankings(
    election, tmp_path, monkeypatch, variable
):
    downloaded = datasets.load("dublin_west")
    assert downloaded.ranks.tolist() == [[1, 0, 2], [-1, -1, 0]]
    assert downloaded.counts.tolist() == [5, 2] and "PrefLib" in downloaded.reading
    monkeypatch.setenv(variable, str(tmp_path))
    with pytest.raises(InputError, match=f"{variable} is set"):
        datasets.load("dublin_west")
    (tmp_path / "upstream_dublin_west.soi").write_bytes(election)
    assert datasets.load("dublin_west").n == 7
    (tmp_path / "dublin_west.soi").write_bytes(ballots("5: 2,1,3", "2: 3", names="XYZ"))
    copy = datasets.load("dublin_west")
    assert (copy.ranks == downloaded.ranks).all() and (copy.counts == downloaded.counts).all()
    assert (copy.items, copy.reading) == (downloaded.items, downloaded.reading)
    for wrong in (ballots("5: 2,1,3", "3: 3"), ballots("5: 2,1,3", "2: 1"), b"<html>"):
        (tmp_path / "dublin_west.soi").write_bytes(wrong)
        with pytest.raises(InputError, match="SHA-256"):
            datasets.load("dublin_west")


def test_a_public_download_must_be_the_pinned_bytes(election, tmp_path):
    (tmp_path / "site/upstream_dublin_west.soi").write_bytes(election + b"\n")
    with pytest.raises(InputError, match=r"download.*SHA-256"):
        datasets.load("dublin_west")


def test_the_public_files_load(real_dir, monkeypatch):
    monkeypatch.setenv("EPLJAX_REAL_DATA_DIR", str(real_dir))
    election, sushi = map(datasets.load, ["dublin_west", "sushi"])
    assert (election.n, election.n_items, election.complete) == (29_988, 9, False)
    assert election.items[np.argmax(election.counts @ (election.ranks == 0))] == "Lenihan (FF)"
    mean_rank = sushi.counts @ sushi.ranks / 5_000
    plain = read(real_dir / "sushi.soc")
    assert (mean_rank == plain.counts @ plain.ranks / 5_000).all()
    best, *_, worst = (sushi.items[k] for k in np.argsort(mean_rank))
    assert (best, worst) == ("fatty tuna", "cucumber roll")


def test_the_races_are_joined_from_their_downloads(tmp_path, monkeypatch):
    tables = {
        "results.csv": "raceId,driverId,constructorId,grid,positionOrder\n"
        "8,1,5,0,2\n8,2,6,1,1\n9,1,5,1,1\n9,2,6,2,2\n7,1,5,1,1\n",
        "races.csv": "raceId,year,round\n7,2013,1\n8,2015,1\n9,2014,2\n",
        "drivers.csv": "driverId,driverRef\n1,ash\n2,elm\n",
        "constructors.csv": "constructorId,constructorRef\n5,red\n6,blue\n",
    }
    for file, text in tables.items():
        (tmp_path / f"site/f1_2014_2021_{file}").write_bytes(text.encode())
    parts = tuple((x, hashlib.sha256(text.encode()).hexdigest()) for x, text in tables.items())
    table = datasets.TABLES["f1_2014_2021"]._replace(parts=parts)
    monkeypatch.setitem(datasets.TABLES, "f1_2014_2021", table)
    data = datasets.load("f1_2014_2021")
    assert data.orderings.tolist() == [[0, 1], [1, 0]]
    assert data.covariates["grid"].tolist() == [1, 2, 2, 1]
    assert data.covariates["season"].tolist() == [2014, 2014, 2015, 2015]


def test_a_local_table_is_checked(tmp_path, monkeypatch):
    monkeypatch.setenv("EPLJAX_REAL_DATA_DIR", str(tmp_path))
    with pytest.raises(InputError, match="EPLJAX_REAL_DATA_DIR is set"):
        datasets.load("llmfao")
    (tmp_path / "llmfao.csv").write_text("left,right,winner\na,b,left\n")
    with pytest.raises(InputError, match="SHA-256"):
        datasets.load("llmfao")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("name", "n", "n_items", "covariate"),
    [("f1_2014_2021", 160, 51, "grid"), ("llmfao", 8_931, 59, "worker"),
     ("football", 49_520, 337, "date"), ("beans", 3_368, 11, "maxTN"), ("salad", 32, 4, "acetic")],
)  # fmt: skip
def test_the_public_tables_load(real_dir, monkeypatch, name, n, n_items, covariate):
    monkeypatch.setenv("EPLJAX_REAL_DATA_DIR", str(real_dir))
    data = datasets.load(name)
    assert (data.n, data.n_items) == (n, n_items)
    assert len(data._covariate(covariate).values) == data.present.sum()
