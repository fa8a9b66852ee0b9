import base64
import re

import jax
import numpy as np
from closed_forms import awgn_ber
from counted_curves import counted, curve_of

from scma_jax import Codebook, ber_figure, resolve
from scma_jax.formats import CodebookRecord
from scma_jax.report import constellation_figure, factor_graph_figure

PNG = b"\x89PNG"


def pictures(page):
    return [base64.b64decode(data)[:4] for data in re.findall(r'base64,([^"]+)', page)]


def test_a_codebook_prints_in_a_line_whatever_its_leaf():
    codebook = resolve("huawei").codebook
    assert repr(codebook) == "Codebook(J=6, K=4, M=4)"
    assert len(repr(resolve("huawei"))) < 100
    batch = jax.tree.map(lambda leaf: np.stack([leaf] * 3), codebook)
    assert repr(batch) == "Codebook(J=6, K=4, codewords of shape (3, 6, 4, 4))"
    assert repr(Codebook(None, codebook.graph)) == "Codebook(J=6, K=4, codewords None)"
    assert batch._repr_html_() is None


def test_a_codebook_shows_its_graph_and_codewords_and_its_name_as_text():
    page = CodebookRecord(
        "<b>&", Codebook.from_array([[[1, -1], [0, 0]], [[2j, -2j], [3, -3]]])
    )._repr_html_()
    assert "&lt;b&gt;&amp;</b>: J = 2 users on K = 2 resources" in page
    assert pictures(page) == [PNG]
    assert re.findall("<td>(.*?)</td>", page)[-4:] == ["2", "2", "3+0j", "-3+0j"]
    assert page.count("<tr>") == 1 + 3


def test_a_curve_shows_its_figure_and_its_rows():
    page = curve_of(awgn_ber, [0, 4])._repr_html_()
    assert pictures(page) == [PNG]
    assert f"<td>4</td><td>{awgn_ber(4):.2e}</td>" in page
    assert counted([])._repr_html_() is None


def test_every_kind_of_figure_is_a_picture_without_pyplot():
    record = resolve("huawei")
    graph = factor_graph_figure(record.codebook.graph)
    assert len(graph.axes[0].lines[0].get_xdata()) == 3 * 12
    for figure in (graph, constellation_figure(record, superimposed=True), ber_figure(counted([(5, 50)]))):
        assert figure._repr_png_()[0].startswith(PNG)
