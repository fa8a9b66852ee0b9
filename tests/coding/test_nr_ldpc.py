import json
import pickle
from dataclasses import replace
from importlib.resources import files

import jax
import numpy as np
import pytest

from scma_jax.coding import Code, NrLdpc
from scma_jax.coding.crc import CRC16, CRC24A
from scma_jax.errors import ScmaError


@pytest.mark.parametrize("large", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_the_reference_vectors_match_bit_for_bit(reference, large):
    vectors = json.loads((reference / "nr_ldpc/vectors.json").read_text())["vectors"]
    assert len(vectors) == 28
    for vector in vectors:
        if (vector["k"] > 500) == large:
            code = NrLdpc(vector["k"], vector["n"], rv=vector["rv"], qm=vector["qm"])
            assert (code.base_graph, code.lifting_size) == (vector["base_graph"], vector["z"])
            assert code.fillers == vector["fillers"]
            codeword = code.encode(list(map(int, vector["info"])))
            assert "".join(map(str, codeword.tolist())) == vector["codeword"], code


def test_transport_blocks_get_the_standards_crc_base_graph_and_lifting_size(reference):
    blocks = json.loads((reference / "nr_ldpc/transport.json").read_text())["blocks"]
    assert len(blocks) == 12
    for block in blocks:
        code = NrLdpc(block["payload"], block["n"], crc=True)
        assert (code.base_graph, code.lifting_size) == (block["base_graph"], block["z"])
        assert code.crc_bits == len(block["parity"])
        attached = {"16": CRC16, "24A": CRC24A}[block["crc"]].attach(np.array(list(map(int, block["info"]))))
        assert "".join(map(str, attached.tolist())) == block["info"] + block["parity"]


@pytest.mark.parametrize("index", [3, pytest.param(10, marks=pytest.mark.slow)])
def test_the_crc_is_encoded_behind_the_payload(reference, index):
    block = json.loads((reference / "nr_ldpc/transport.json").read_text())["blocks"][index]
    code, bits = NrLdpc(block["payload"], block["n"], crc=True), block["info"] + block["parity"]
    systematic = bits[2 * block["z"] :]
    assert "".join(map(str, code.encode(list(map(int, block["info"]))).tolist())).startswith(systematic)


def test_a_codeword_with_a_wrong_crc_does_not_pass():
    code, plain = NrLdpc(24, 120, crc=True), NrLdpc(40, 120)
    payload = np.random.default_rng(0).integers(0, 2, (41, 24))
    bits = CRC16.attach(payload) ^ np.eye(41, 40, dtype=int)
    decoded = code.decode(5.0 - 10 * plain.encode(bits))
    np.testing.assert_array_equal(decoded.bits, bits[:, :24])
    assert decoded.passed.tolist() == [False] * 40 + [True]


def test_the_base_graph_is_chosen_anew_unless_it_was_given():
    chosen, given = NrLdpc(256, 512), NrLdpc(256, 512, base_graph=2)
    assert (chosen, chosen.settings()) == (given, given.settings())
    assert replace(pickle.loads(pickle.dumps(chosen)), k=400).base_graph == 1
    for kept in (
        replace(given, k=400),
        replace(chosen, k=400, base_graph=2),
        NrLdpc(400, 512, base_graph=chosen.base_graph),
    ):
        assert (kept.base_graph, kept.settings()["base_graph"]) == (2, 2)
    assert NrLdpc(256, 512, crc=True).settings() == chosen.settings() | {"crc": True}


@pytest.mark.parametrize("graph", [1, 2])
def test_the_tables_are_the_standards(reference, graph):
    name = f"bg{graph}.csv"
    shipped = files("scma_jax.coding") / "tables" / name
    assert shipped.read_text().split() == (reference / "nr_ldpc" / name).read_text().split()


@pytest.mark.slow
def test_every_lifting_size_gives_a_systematic_encoder():
    sizes = sorted(odd << power for odd in (2, 3, 5, 7, 9, 11, 13, 15) for power in range(8))
    codes = [NrLdpc(22 * z, 27 * z) for z in sizes if 14 <= z <= 384]
    codes += [
        NrLdpc(k, 3 * k)
        for k in (*range(1, 700, 6), *(10 * z - 16 for z in sizes if 72 <= z <= 384))
        if k > 1
    ]
    assert {code.lifting_size for code in codes} == {z for z in sizes if z <= 384}
    for code in codes:
        punctured = 2 * code.lifting_size
        assert len(code.generator) == -(-code.k // 32)
        systematic = np.ascontiguousarray(code.generator.T[: max(code.k - punctured, 0)]).view(np.uint8)
        marked = np.unpackbits(systematic, axis=1, bitorder="little").nonzero()[1]
        np.testing.assert_array_equal(marked, np.arange(punctured, code.k))


@pytest.mark.parametrize(
    "code",
    [
        NrLdpc(1, 30),
        *(
            pytest.param(code, marks=pytest.mark.slow)
            for code in (NrLdpc(293, 330, qm=6), NrLdpc(100, 300, rv=3, qm=2), NrLdpc(12, 2000))
        ),
    ],
    ids=repr,
)
def test_what_is_encoded_decodes(code):
    bits = np.random.default_rng(0).integers(0, 2, (2, 3, code.k))
    codewords = jax.vmap(code.encode)(bits)
    decoded = code.decode(5.0 - 10 * codewords)
    np.testing.assert_array_equal(decoded.bits, bits)
    np.testing.assert_array_equal(decoded.llrs < 0, codewords)


def test_a_code_is_a_value():
    code = NrLdpc(256, 512)
    assert isinstance(code, Code)
    assert len({code, NrLdpc(np.int64(256), 512), NrLdpc(256, 512, iterations=5)}) == 2
    assert json.loads(json.dumps(NrLdpc(np.int64(256), 512, rule="min_sum", qm=2).settings())) == {
        "name": "nr_ldpc",
        "k": 256,
        "n": 512,
        "iterations": 20,
        "schedule": "layered",
        "rule": "min_sum",
        "min_sum_scale": 0.8,
        "early_stop": True,
        "qm": 2,
    }


@pytest.mark.parametrize(
    ("k", "n", "keys", "words"),
    [
        (0, 100, {}, "code.k must be a whole number from 1 to 8,448"),
        (8449, 20000, {}, "code.k"),
        (256.0, 512, {}, "code.k"),
        (512, 256, {}, "code.n must be a whole number from 513"),
        (256, 10**9, {}, "code.n"),
        (4000, 16000, {}, "at most k=3840.*below 16000"),
        (1000, 1001, {}, "even without noise"),
        (256, 511, {"qm": 2}, "multiple of code.qm=2"),
        (256, 513, {"qm": 3}, "1, 2, 4, 6, 8 or 10"),
        (8425, 20000, {"crc": True}, "code.k must be a whole number from 1 to 8,424"),
        (100, 116, {"crc": True}, "code.n must be a whole number from 117"),
        (3825, 16000, {"crc": True}, "at most k=3824.*below 15300"),
        (3841, 8000, {"base_graph": 2}, "at most k=3840.*code.base_graph=1"),
        (256, 512, {"base_graph": 3}, "code.base_graph"),
        (256, 512, {"crc": 16}, "code.crc must be True or False"),
        (256, 512, {"rv": 4}, "code.rv"),
        (256, 512, {"iterations": 0}, "code.iterations"),
        (256, 512, {"schedule": "serial"}, "layered or flooding, but it is 'serial'"),
        (256, 512, {"rule": "minsum"}, "sum_product or min_sum"),
        (256, 512, {"rule": "min_sum", "min_sum_scale": 1.5}, "code.min_sum_scale"),
        (256, 512, {"min_sum_scale": 0.7}, "add code.rule=min_sum"),
        (256, 512, {"early_stop": "no"}, "code.early_stop"),
    ],
)
def test_a_code_that_cannot_work_is_refused(k, n, keys, words):
    with pytest.raises(ScmaError, match=words):
        NrLdpc(k, n, **keys)


def test_a_version_that_cannot_stand_alone_is_not_decoded():
    with pytest.raises(ScmaError, match=r"use code\.rv=0"):
        NrLdpc(256, 512, rv=1).decode(np.ones(512))
