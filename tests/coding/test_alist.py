import gzip
import itertools
import textwrap

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from plain_ldpc import random_matrix
from scipy import sparse

from scma_jax.coding import AlistLdpc
from scma_jax.coding.generator import derive_generator
from scma_jax.errors import ScmaError, ScmaWarning

HAMMING = np.array([[1, 1, 0, 1, 1, 0, 0], [1, 0, 1, 1, 0, 1, 0], [0, 1, 1, 1, 0, 0, 1]])


def alist_text(matrix, padded=True, spell=str):
    lists = [[np.flatnonzero(line) + 1 for line in lines] for lines in (matrix.T, matrix)]
    weights = [list(map(len, part)) for part in lists]
    lines = [matrix.shape[::-1], map(max, weights), *weights]
    for part, most in zip(lists, map(max, weights), strict=True):
        lines += [[*line, *[0] * (most - len(line)) * padded] for line in part]
    return "".join(" ".join(map(spell, line)) + "\n" for line in lines)


TEXT = alist_text(HAMMING)


@pytest.fixture
def read(tmp_path):
    def code_of(content):
        path = tmp_path / "code.alist"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return AlistLdpc(path)

    return code_of


@pytest.mark.parametrize(
    "content",
    [
        TEXT,
        alist_text(HAMMING, padded=False),
        alist_text(HAMMING, spell="{:.7e}".format),
        "# 3 checks\n\n% é\n" + TEXT.replace("\n", " // 5\n\n"),
        "Hamming code, 7 4\n" + TEXT.rstrip(),
        TEXT.replace(" ", "\t"),
        TEXT.replace(" ", ", "),
        TEXT.replace(" ", "\u00a0"),
        TEXT.replace("\n", " "),
        textwrap.fill(TEXT, 11),
        TEXT.replace("\n", "\r"),
        TEXT.replace("\n", "\r\n").encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        ("# Télécom\n" + TEXT).encode("cp1252"),
    ],
)
def test_a_file_reads_the_same_however_it_was_saved(read, content):
    code = read(content)
    np.testing.assert_array_equal(code.matrix.toarray(), HAMMING)
    assert code == AlistLdpc(HAMMING)


@pytest.mark.parametrize("padded", [True, False])
def test_empty_rows_and_columns_are_read(read, padded):
    matrix = np.pad(HAMMING, ((1, 0), (1, 0)))
    code = read(alist_text(matrix, padded))
    assert (code.k, code.n) == (5, 8)
    np.testing.assert_array_equal(code.matrix.toarray(), matrix[1:])


def changed(number, line):
    lines = TEXT.splitlines()
    lines[number - 1] = line
    return "# a comment counts as a line\n" + "\n".join(lines)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "holds no numbers"),
        ("7", "line 1: an .alist starts with 2 numbers"),
        (gzip.compress(TEXT.encode(), mtime=0), "unpack it"),
        (changed(1, "7 3 4 4"), "line 2: an .alist starts with 2 numbers, of columns and rows, not 4"),
        (changed(1, "7 3 4"), r"line 2: .*GF\(q\)"),
        (changed(1, "20001 3"), "line 2: there may be 1 to 20,000 columns"),
        (changed(1, "-7 3"), "line 2: '-7' is not a whole number"),
        (changed(1, "8 3"), "line 4: there should be 8 column weights, but there are 7"),
        (changed(2, "2 4"), "line 4: a weight is 3, but the largest is given as 2"),
        (changed(4, "4 4"), "line 5: there should be 3 row weights"),
        (changed(5, "1 x 0"), "line 6: 'x' is not a whole number"),
        (changed(5, "1 2.5 0"), "line 6: '2.5'"),
        (changed(5, "1 " + "9" * 5000), "line 6: '999"),
        (changed(5, "1 0 0"), "line 6: column 1 has weight 2, but lists 1 rows$"),
        (changed(5, "0 1"), "line 6: .*rows count from 1"),
        (changed(5, "1 4 0"), "line 6: column 1 lists row 4, but there are only 3"),
        (changed(5, "1 1 0"), "line 6: column 1 lists a row twice"),
        (changed(12, "1 2 4 6"), "line 13: row 1 does not list column 5, but that column, on line 10, lists"),
        (changed(14, ""), "line 14: the file ends here, before the list of row 3"),
        (TEXT + "1 2\n", "line 15: numbers follow"),
    ],
    ids=itertools.count(),
)
def test_a_broken_file_gets_its_line_and_the_cause(read, content, words):
    with pytest.raises(ScmaError, match=r"cannot read .*code\.alist: .*" + words):
        read(content)


def test_a_changed_number_is_never_read_as_another_matrix(read):
    lines = [line.split() for line in TEXT.splitlines()]
    for number, line in enumerate(lines, 1):
        for place, value in itertools.product(range(len(line)), ("", "0", "1", "3", "8")):
            try:
                code = read(changed(number, " ".join([*line[:place], value, *line[place + 1 :]])))
            except ScmaError as error:
                assert ": line " in str(error)
            else:
                np.testing.assert_array_equal(code.matrix.toarray(), HAMMING)


def test_a_file_with_more_rows_than_columns_says_how_it_was_read(read):
    with pytest.warns(ScmaWarning, match="3 checks on 7 bits, since"):
        assert read(alist_text(HAMMING.T)) == AlistLdpc(HAMMING)
    with pytest.warns(ScmaWarning, match="9 checks on 7 bits, as it says"):
        assert read(alist_text(np.tile(HAMMING, (3, 1)))).k == 4


@pytest.mark.parametrize(
    ("matrix", "words"),
    [
        ("no/such.alist", "cannot read no/such.alist: No such file"),
        (None, "path of a file, or a matrix"),
        ([1, 1, 0], r"shape is \(3,\)"),
        ([[1, 1], [1]], "differ in length"),
        ([[1, -1, 0]], "holds -1"),
        ([[1, np.nan, 0]], "holds nan"),
        (np.zeros((2, 4)), "no ones"),
        (HAMMING.T, "leaves no information bit"),
        (np.ones((1, 257)), "257 bits in one check"),
        (sparse.eye(2, 20001), "20,001 bits"),
    ],
    ids=itertools.count(),
)
def test_a_matrix_that_cannot_work_is_refused(matrix, words):
    with pytest.raises(ScmaError, match=words):
        AlistLdpc(matrix)


def test_a_code_is_known_by_its_matrix(read):
    same = {read(TEXT), AlistLdpc(HAMMING.tolist()), AlistLdpc(sparse.coo_matrix(HAMMING == 1))}
    assert len(same) == 1
    assert len(same | {AlistLdpc(HAMMING[::-1]), AlistLdpc(HAMMING, iterations=3)}) == 3
    # Stored runs hold the digest, so it must never change.
    assert read(TEXT).settings()["matrix"] == "5a2b20d5e720226d"


@given(st.integers(0, 10**6), st.integers(1, 12), st.floats(0.1, 0.7))
def test_the_generator_spans_the_code_from_the_earliest_bits(seed, checks, density):
    matrix = (np.random.default_rng(seed).random((checks, 10)) < density).astype(int)
    words = np.array(list(itertools.product((0, 1), repeat=10)))
    codewords = words[~(words @ matrix.T % 2).any(axis=1)]
    prefixes = [len(np.unique(codewords[:, :length], axis=0)) for length in range(11)]
    information, packed = derive_generator(sparse.csr_array(matrix))
    np.testing.assert_array_equal(information, np.flatnonzero(np.diff(prefixes)))
    generator = packed.sum(axis=0).astype(int) >> np.arange(len(information))[:, None] & 1
    np.testing.assert_array_equal(codewords[:, information] @ generator % 2, codewords)


def test_codewords_satisfy_redundant_checks_too():
    matrix = random_matrix(1, 600, 1200, weights=(4,))
    code = AlistLdpc(np.vstack([matrix, matrix[0] ^ matrix[1]]))
    assert code.k > 600  # With even weights, the rows add up to zero.
    bits = np.random.default_rng(0).integers(0, 2, (9, code.k))
    codewords = np.asarray(code.encode(bits))
    assert not (code.matrix @ codewords.T % 2).any()
    np.testing.assert_array_equal(codewords[:, code.information], bits)


@pytest.mark.parametrize(
    ("name", "k", "n"),
    [
        ("10GBPS-ETHERNET_1723_2048", 1723, 2048),
        ("CCSDS_64_128", 64, 128),
        ("MACKAY_4000_8000", 4000, 8000),
        ("MACKAY_504_1008", 504, 1008),
        ("WIMAX_288_576", 288, 576),
    ],
)
def test_published_files_open(shared, name, k, n):
    code = AlistLdpc(shared / f"collections/aff3ct/dec/LDPC/{name}.alist")
    assert (code.k, code.n) == (k, n)
