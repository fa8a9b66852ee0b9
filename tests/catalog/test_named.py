import hashlib
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import h5py
import numpy as np
import pytest
import scipy.io
from stored_codebooks import CODEWORDS, in_layout, random_codewords

from scma_jax import catalog
from scma_jax.catalog import listing
from scma_jax.catalog.collection import CollectionFile
from scma_jax.codebook import Codebook
from scma_jax.errors import ScmaError
from scma_jax.formats import CodebookRecord, write_codebook

COLLECTION = "collections/ethanlq-SCMA-codebook"
# The files hold either every digit or four decimals, at up to 1.5 times less energy than ours.
EXACT, ROUNDED = 1e-12, 9e-5
FILES = {
    "huawei": ("CODEBOOKS_COLLECTIONS/Huawei_M4F4x6.mat", ROUNDED),
    "star_qam": ("CODEBOOKS_COLLECTIONS/StarQAM.mat", EXACT),
    "gam": ("CODEBOOKS_COLLECTIONS/GAM_downlink_M4.mat", EXACT),
    "chen": ("CODEBOOKS_COLLECTIONS/NearOPT_awgn.mat", ROUNDED),
    "deka": ("CODEBOOKS_COLLECTIONS/DE_awgn.mat", EXACT),
    "huawei_5x10_m4": ("LP-SCMA/F5_10_M4/HUAWEI_M4F5x10.mat", ROUNDED),
    "star_qam_5x10_m4": ("LP-SCMA/F5_10_M4/StarQAM_M4F5x10.mat", EXACT),
    "gam_5x10_m4": ("LP-SCMA/F5_10_M4/GAM_M4F5x10.mat", 1e-5),
    "star_qam_4x6_m8": ("LP-SCMA/F4_6_M8/StartQAM_M8.mat", EXACT),
    "gam_4x6_m8": ("LP-SCMA/F4_6_M8/GAM_M8.mat", EXACT),
    "star_qam_4x6_m16": ("LP-SCMA/F4_6_M16/CODEBOOK_starQAM16.mat", 2e-5),
    "star_qam_pam_4x6_m16": ("CODEBOOKS_COLLECTIONS/StarQAM/StarQAM_M16.mat", EXACT),
    "gam_4x6_m16": ("LP-SCMA/F4_6_M16/CODEBOOK_GAM16.mat", EXACT),
    "ga": ("CODEBOOKS_COLLECTIONS/GA_Rayleigh_MPD0.54_MED1.mat", EXACT),
    "huang": ("CODEBOOKS_COLLECTIONS/lowRate_MED=1.3.mat", EXACT),
    "luo": ("LP-SCMA/F4_6_M4/LPCB_A43.mat", EXACT),
    "luo_4x6_m8": ("LP-SCMA/F4_6_M8/LPCB_A84.mat", EXACT),
    "luo_4x6_m16": ("LP-SCMA/F4_6_M16/LPCB_M164.mat", EXACT),
    "luo_5x10_m4": ("LP-SCMA/F5_10_M4/LPCB_A42.mat", EXACT),
}


@pytest.fixture(autouse=True)
def isolated(tmp_path, monkeypatch):
    monkeypatch.setenv("SCMA_OFFLINE", "1")
    monkeypatch.delenv("SCMA_COLLECTION", raising=False)
    monkeypatch.setattr("platformdirs.user_cache_path", lambda name: tmp_path / "cache" / name)
    monkeypatch.chdir(tmp_path)


def assert_same(name, codewords, tolerance):
    unit = codewords / np.sqrt((abs(codewords) ** 2).sum(axis=1).mean())
    assert abs(catalog.resolve(name).codebook.normalized().codewords - unit).max() < tolerance


def load_cb(path):
    table = np.loadtxt(path, skiprows=1)
    return table.view(complex).reshape(np.loadtxt(path, int, max_rows=1))


@pytest.mark.parametrize("name", FILES)
def test_named_codebooks_match_the_collection(shared, monkeypatch, name):
    monkeypatch.setenv("SCMA_COLLECTION", str(shared / COLLECTION))
    path, tolerance = FILES[name]
    assert_same(name, scipy.io.loadmat(shared / COLLECTION / path)["CB"].transpose(2, 0, 1), tolerance)


def stored_tables(path):
    """The (J, K, M) codebooks in a file of the collection, read without our readers."""
    if h5py.is_hdf5(path):
        with h5py.File(path) as file:
            return [file["CB"][()].view(complex).transpose(0, 2, 1)]
    arrays = scipy.io.loadmat(path)
    tables = [array.transpose(2, 0, 1) for array in arrays.values() if np.ndim(array) == 3]
    return tables or [arrays["CODEBOOK"].reshape(4, 6, 4).swapaxes(0, 1)]


def test_each_codebook_of_the_collection_has_exactly_one_name(shared, monkeypatch):
    monkeypatch.setenv("SCMA_COLLECTION", str(shared / COLLECTION))
    named = {entry.name: catalog.resolve(entry.name).codebook.normalized() for entry in listing.PUBLISHED}
    found = set()
    for path in (shared / COLLECTION).rglob("*.mat"):
        for table in stored_tables(path):
            unit = table / np.sqrt((abs(table) ** 2).sum(axis=1).mean())
            names = [
                name
                for name, codebook in named.items()
                if codebook.codewords.shape == unit.shape and abs(codebook.codewords - unit).max() < 1e-3
            ]
            assert len(names) == 1, f"{path.name}: {names}"
            assert names[0] in catalog.published(f"{unit.shape[1]}x{unit.shape[0]}_m{unit.shape[2]}")
            found.update(names)
    assert named.keys() - found == {"pi_5x10_m4", "xiao_4x6_m4"}


@pytest.mark.parametrize(("name", "file"), [("huawei", "CS1"), ("xiao", "CS4")])
def test_named_codebooks_match_aff3ct(shared, name, file):
    assert_same(name, load_cb(shared / f"collections/aff3ct/mod/SCMA/{file}.cb"), ROUNDED)


@pytest.mark.parametrize("name", ["pi_4x6_m4", "pi_5x10_m4"])
def test_the_papers_codebooks_are_the_printed_ones(reference, name):
    assert (catalog.resolve(name).codebook.codewords == load_cb(reference / f"{name}.cb")).all()


@pytest.mark.parametrize(
    ("name", "mpd"), [("star_qam", 0.72), ("xiao", 0.82), ("chen", 0.78), ("deka", 0.48), ("pi_4x6_m4", 0.55)]
)
def test_constructions_have_the_product_distance_of_table_1(name, mpd):
    codewords = catalog.resolve(name).codebook.normalized().codewords
    first, second = np.triu_indices(4, 1)
    gaps = abs(codewords[..., first] - codewords[..., second])
    assert np.where(gaps > 0, gaps, 1).prod(axis=1).min() == pytest.approx(mpd, abs=0.005)


def test_every_published_name_states_its_system():
    for entry in listing.PUBLISHED:
        if entry.at_hand:
            users, resources, size = catalog.resolve(entry.name).codebook.codewords.shape
            assert entry.name.endswith(f"_{resources}x{users}_m{size}")


def test_a_design_file_is_a_named_codebook(tmp_path, monkeypatch):
    monkeypatch.setattr(listing, "DESIGNS", tmp_path / "designs")
    provenance = {"description": "a trial", "command": "scma design", "seed": 1}
    write_codebook(
        CodebookRecord("x", Codebook.from_array(CODEWORDS), provenance), "designs/trial_4x6_m4.json"
    )
    assert (catalog.resolve("trial").codebook.codewords == CODEWORDS).all()
    assert catalog.entries()[-1].description == "a trial"


def test_names_files_and_variables(tmp_path):
    with pytest.raises(ScmaError, match="did you mean huawei"):
        catalog.resolve("hauwei")
    assert catalog.resolve("Star-QAM").provenance["catalogue"] == "star_qam_4x6_m4"
    scipy.io.savemat("huawei", {"A": CODEWORDS, "B": random_codewords(1)}, appendmat=False)
    assert "./huawei" in catalog.resolve("huawei").reading
    record = catalog.resolve("./huawei:A", variable="B")
    assert record.name == "huawei:A" and (record.codebook.codewords == CODEWORDS).all()


@pytest.fixture
def served(tmp_path, monkeypatch):
    """The name `table`, whose file a loopback server offers; gives the file and the list of requests."""
    path, requests = tmp_path / "site" / "dir" / "MED=1.3 50%.mat", []
    path.parent.mkdir(parents=True)
    scipy.io.savemat(path, {"CB": in_layout(CODEWORDS, "KMJ")})
    file = CollectionFile("dir/MED=1.3 50%.mat", hashlib.sha256(path.read_bytes()).hexdigest())
    monkeypatch.setattr(listing, "PUBLISHED", (catalog.Entry("table", "", "", file),))

    class Handler(SimpleHTTPRequestHandler):
        def log_message(self, *_):
            requests.append(self.path)

    with HTTPServer(("127.0.0.1", 0), partial(Handler, directory=tmp_path / "site")) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setenv("SCMA_COLLECTION_URL", f"http://127.0.0.1:{server.server_port}/")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.delenv("SCMA_OFFLINE")
        yield path, requests
        server.shutdown()


def test_a_download_happens_once_and_quietly(served, capfd):
    assert not catalog.entries()[0].at_hand
    for _ in range(2):
        assert (catalog.resolve("table").codebook.codewords == CODEWORDS).all()
    assert len(served[1]) == 1 and catalog.entries()[0].at_hand
    assert capfd.readouterr() == ("", "")


def test_a_changed_or_missing_download_is_not_used_or_kept(served, tmp_path):
    scipy.io.savemat(served[0], {"CB": in_layout(random_codewords(1), "KMJ")})
    with pytest.raises(catalog.CodebookUnavailable, match="wrong checksum"):
        catalog.resolve("table")
    served[0].unlink()
    with pytest.raises(catalog.CodebookUnavailable, match="download failed"):
        catalog.resolve("table")
    assert not [path for path in (tmp_path / "cache").rglob("*") if path.is_file()]


def test_offline_the_message_names_a_place_that_works(served, tmp_path, monkeypatch):
    monkeypatch.setenv("SCMA_OFFLINE", "1")
    with pytest.raises(catalog.CodebookUnavailable) as caught:
        catalog.resolve("table")
    place = tmp_path / str(caught.value).split(" as ")[1].split(", or set SCMA_COLLECTION")[0]
    place.parent.mkdir(parents=True)
    place.write_bytes(b"another file")
    with pytest.raises(catalog.CodebookUnavailable, match="wrong checksum"):
        catalog.resolve("table")
    place.write_bytes(served[0].read_bytes())
    assert (catalog.resolve("table").codebook.codewords == CODEWORDS).all()
    assert not served[1]
