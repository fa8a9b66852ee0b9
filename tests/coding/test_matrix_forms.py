import io
import itertools
import pickle
import shutil
import subprocess

import h5py
import numpy as np
import pytest
from scipy import sparse
from scipy.io import savemat

from scma_jax.coding import AlistLdpc, NrLdpc
from scma_jax.errors import ScmaError, ScmaWarning

BASE = np.array([[0, 1, -1, 2], [2, -1, 0, 1]])
H = np.block([[np.roll(np.eye(3, dtype=int), s, axis=1) * (s >= 0) for s in row] for row in BASE])
QC = "4 2 3\n0 1 -1 2\n2 -1 0 1\n"


def table(matrix, between=" ", spell=str):
    return "".join(between.join(map(spell, row)) + "\n" for row in matrix)


def saved(write, *arguments, **options):
    file = io.BytesIO()
    write(file, *arguments, **options)
    return file.getvalue()


def matlab_73(**variables):
    file = io.BytesIO()
    with h5py.File(file, "w", userblock_size=512) as hdf:
        for name, value in variables.items():
            if sparse.issparse(value):
                node = hdf.create_group(name)
                node["data"], node["ir"], node["jc"] = value.data, value.indices, value.indptr
                node.attrs["MATLAB_sparse"] = value.shape[0]
            else:
                node = hdf.create_dataset(name, data=value.T.astype(np.uint8))
            node.attrs["MATLAB_class"] = np.bytes_("logical")
    return b"MATLAB 7.3 MAT-file".ljust(512) + file.getvalue()[512:]


@pytest.fixture
def read(tmp_path):
    def code_of(content, name="matrix", variable="", **options):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return AlistLdpc(f"{tmp_path / name}{variable}", **options)

    return code_of


@pytest.mark.parametrize("name", ["h.qc", "h_dense.csv", "h_sparse.mat", "h_sparse.npz"])
def test_the_samples_of_one_code_are_one_code(reference, name):
    code = AlistLdpc(reference / "matrices" / name)
    np.testing.assert_array_equal(code.matrix.toarray(), H)
    assert code == AlistLdpc(H)
    assert f"{name}: n=12, k=6, rate 0.5, from " in code.reading


def test_the_reading_shows_what_an_odd_file_was_taken_for(reference):
    assert AlistLdpc(reference / "matrices/h_no_holes.qc").matrix.shape == (10, 15)
    assert "n=7, k=3, rate 0.4286" in AlistLdpc(reference / "matrices/generator.alist").reading


@pytest.mark.parametrize(
    "content",
    [
        table(H),
        table(H, ""),
        table(H, ";").replace("\n", "\r\n").encode("utf-16"),
        table(H, "\t", "{:.7e}".format),
        table(H, ";", "{},0".format),
        table(H, ",", '"{}"'.format),
        "My code\n\n" + table(H, ", "),
        "6 12\n" + table(H),
        "12 6\n" + table(H),
        table([range(12), *H], ","),
        QC + "\n1 1 1 1\n",
        "# comment\n" + QC.replace("-1", "\N{MINUS SIGN}1").replace(" ", ","),
        QC.replace("4 2", "2 4"),
        QC.replace("-1 2", "-1 5"),
        saved(np.save, H.astype(bool)),
        saved(np.save, np.asfortranarray(H, ">f2")),
        saved(np.savez_compressed, checks=H, n=12, errors=np.full((2, 2), 0.5)),
        *(
            saved(sparse.save_npz, sparse.coo_array(H).asformat(form))
            for form in ("coo", "csc", "dia", "bsr")
        ),
        saved(savemat, {"G": np.eye(6, 12), "H": sparse.csc_array(H == 1), "note": "text"}),
        saved(savemat, {"code": {"pcm": H == 1, "n": 12}, "base": BASE}, do_compression=True),
        saved(savemat, {"A": sparse.csc_array(H * 1.0)}, format="4"),
        matlab_73(A=H),
        matlab_73(A=sparse.csc_array(H.astype(np.uint8))),
    ],
    ids=itertools.count(),
)
def test_every_form_gives_the_same_matrix(read, content):
    assert read(content) == AlistLdpc(H)


@pytest.mark.parametrize(
    "content",
    [
        table(BASE),
        table(BASE).replace("-1", "-"),
        QC,
        saved(np.save, BASE),
        saved(savemat, {"B": BASE * 1.0, "H": H}),
    ],
    ids=itertools.count(),
)
def test_a_base_matrix_is_lifted(read, content):
    assert read(content, lifting=3) == AlistLdpc(BASE, lifting=3) == AlistLdpc(H)


def test_shifts_past_the_lifting_size_are_not_reduced_silently():
    with pytest.warns(ScmaWarning, match="modulo code.lifting=3.*WiMAX"):
        assert AlistLdpc(np.where(BASE > 0, BASE + 3, BASE), lifting=3) == AlistLdpc(H)


def test_a_variable_is_picked_by_name(read):
    content = saved(savemat, {"G": H, "other": H[:3], "list": np.array([H[:2], H[:4]], object)})
    assert [read(content, variable=f":{name}").k for name in ("G", "other", "list{2}")] == [6, 9, 8]
    with pytest.raises(ScmaError, match=r"no variable 'H': add :NAME .* one of G, other"):
        read(content, variable=":H")


def test_a_matrix_far_larger_than_any_codebook_opens(read):
    big = AlistLdpc(BASE, lifting=200)
    dense = big.matrix.toarray()
    for content in (saved(np.save, dense), saved(savemat, {"H": big.matrix * 1.0}), matlab_73(H=dense)):
        assert read(content) == big


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("octave"), reason="needs Octave")
def test_files_that_octave_wrote_open(tmp_path):
    script = f"A = {H.tolist()};".replace("], [", "];[") + (
        "H = sparse(A == 1); save -v7 a.mat H; H = sparse(A); save -v6 b.mat H; H = A == 1; save -v7 c.mat H;"
        "save -ascii d.txt A; csvwrite('e.csv', A)"
    )
    subprocess.run(["octave", "--norc", "--eval", script], cwd=tmp_path, check=True, capture_output=True)
    assert [AlistLdpc(path) for path in tmp_path.iterdir()] == [AlistLdpc(H)] * 5


@pytest.mark.parametrize(
    ("content", "options", "words"),
    [
        (table(BASE), {}, "holds -1: .* code.lifting"),
        (table(H), {"lifting": 3}, "only 0 and 1: drop code.lifting"),
        (table(BASE * 2), {"lifting": 5}, "but one is -2"),
        (table(BASE), {"lifting": 5001}, "20,004 bits, which is past the limit"),
        (table(BASE, ",").replace("-1", ""), {"lifting": 3}, "line 1, column 3: .* found nothing"),
        (QC, {"lifting": 4}, "line 1 gives Z = 3"),
        (QC.replace("3", "9999"), {}, "past the limit of 20,000"),
        (QC.replace("3", "0"), {}, "each 1 or more"),
        (QC.replace("4 2", "4 3"), {}, "announces 3 rows of shifts.* but 2 rows follow"),
        (QC + "0 1 2 0\n", {}, "but 3 rows follow"),
        (QC + "1 1 0\n", {}, "line 4 has 3 numbers, but line 2 has 4"),
        (table(H).replace("1", "0.5", 1), {}, "line 1, column 1: '0.5' is no whole number"),
        (table(H) + "the end\n", {}, "line 7, column 1: .* 'the'"),
        ("54 9318 14392 27561\n55 7263 4635\n", {}, "DVB-S2"),
        (table(np.argwhere(H) + 1), {}, "places of the ones"),
        (table(np.c_[np.argwhere(H), [1] * 18], ","), {}, "places of the ones"),
        ("%%MatrixMarket matrix coordinate pattern general\n6 12 18\n1 1\n", {}, "Matrix Market"),
        ("H = [\n" + table(H) + "];\n", {}, "source code"),
        (str(H.tolist()), {}, "JSON or an array in brackets"),
        ("<!DOCTYPE html><p>1</p>", {}, "web page"),
        (pickle.dumps(H), {}, r"pickle.*np.save\('H.npy'"),
        (saved(np.save, np.array([H, None], object)), {}, r"pickled.*'H.npy', np.array\(list\(H\)\)"),
        (saved(np.save, H)[:-9], {}, "damaged"),
        (saved(np.save, H * 1j), {}, "real numbers"),
        (saved(savemat, {"G": H}), {}, "G is a generator matrix"),
        (saved(savemat, {"A": H, "B": H}), {}, "several variables .* one of A, B"),
        (saved(savemat, {"n": 12}), {}, "no matrix of numbers, only n"),
        (saved(savemat, {"H": sparse.csc_array(H * 3.0)}), {}, r"holds 3: .*GF\(q\)"),
        (saved(sparse.save_npz, sparse.coo_array(([1], ([0], [0])), (10**12, 10))), {}, "past the limit"),
        (saved(np.savez, format="csr", shape=(1, 3), data=[1], indices=[9], indptr=[0, 1]), {}, "damaged"),
        (("01" * 2000 + "\n") * 600, {}, "2 million numbers"),
        (QC, {"variable": ":H"}, "no named variables"),
    ],
    ids=itertools.count(),
)
def test_what_is_not_read_is_named_truthfully(read, content, options, words):
    with pytest.raises(ScmaError, match="cannot read .*" + words) as refusal:
        read(content, **options)
    assert "codebook" not in str(refusal.value)


def test_punctured_bits_are_not_sent_and_the_decoder_recovers_them(read):
    whole, code = AlistLdpc(H), read(QC + "1 0 1 1\n")
    assert (code.k, code.n, code.settings()["punctured"]) == (6, 9, "3..5")
    assert code.reading.endswith("(6 checks on 12 bits, 3 of them punctured)")
    assert code == AlistLdpc(H, punctured=[5, 3, 4]) != whole == read(QC + "1 0 1 1\n", punctured=0)
    assert {3, 4, 5} & set(code.information)
    bits = np.array(list(itertools.product((0, 1), repeat=6)))
    sent = np.asarray(code.encode(bits))
    np.testing.assert_array_equal(sent, np.delete(whole.encode(bits), [3, 4, 5], axis=1))
    np.testing.assert_array_equal(code.decode(9.0 - 18 * sent).bits, bits)


def test_the_5g_base_graph_lifted_and_punctured_is_the_5g_code(reference):
    row, column, shifts = np.loadtxt(reference / "nr_ldpc/bg2.csv", int, delimiter=",", skiprows=1).T[:3]
    base = np.full((42, 52), -1)
    base[row, column] = shifts % 128
    code = AlistLdpc(base, lifting=128, punctured=256)
    np.testing.assert_array_equal(code.generator, NrLdpc(1280, 6400).generator)


def test_a_number_punctures_the_first_or_the_last_bits():
    assert AlistLdpc(H, punctured=2).sent.tolist() == list(range(2, 12))
    assert AlistLdpc(H, punctured=-2).sent.tolist() == list(range(10))
    scattered = [AlistLdpc(BASE, lifting=9, punctured=range(start, 8, 2)).settings() for start in (0, 1)]
    assert scattered[0] != scattered[1]


@pytest.mark.parametrize(
    ("punctured", "words"),
    [
        (7, "cannot recover"),
        (12, "from -11 to 11"),
        ("0:3", "unless it is a list"),
        ([12], "from 0 to 11"),
        ([True, False], "whole number"),
        ([1, 1, 0], "twice"),
    ],
)
def test_puncturing_that_cannot_work_is_refused(punctured, words):
    with pytest.raises(ScmaError, match=words):
        AlistLdpc(H, punctured=punctured)
