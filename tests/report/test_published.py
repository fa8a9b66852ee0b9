import itertools

import numpy as np
import pytest
from closed_forms import awgn_ber
from counted_curves import curve_of

from scma_jax import ScmaError, ScmaWarning, ber_figure
from scma_jax.report.curve_table import write_ber_tables
from scma_jax.report.published import read_points
from scma_jax.report.series import as_series

LONG = "label,ebn0_db,ber\nLi 2020,4,0.02\nLi 2020,6.5,1e-3\nChen,6.5,0.004\n"
CURVES = [("Li 2020", [4, 6.5], [0.02, 1e-3]), ("Chen", [6.5], [0.004])]


@pytest.fixture
def file(tmp_path):
    def holding(content):
        (tmp_path / "theirs.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / "theirs.csv"

    return holding


@pytest.mark.parametrize(
    "content",
    [
        LONG,
        LONG.replace(",", ";").replace(".", ",").replace("\n", "\r\n").encode("utf-16"),
        "Figure 3, redrawn\n\n" + LONG.replace(",", "\t").replace("ebn0_db", "Eb/No [dB]"),
        "Curve,SER,EbN0,BER\nLi 2020,0.5,4,0.02\n,0.5,6.5,1e-3\nChen,0.5,6.5,0.004\n",
        "Eb/N0 (dB),Li 2020,Chen,note\n4,0.02,,checked\n6.5,1e-3,0.004\n",
        "x,BER Li 2020,Chen (BER),SER Chen\n2,,,\n4,0.02,,0.1\n6.5,1e-3,0.004,0.1\n",
    ],
    ids=itertools.count(),
)
def test_a_table_reads_the_same_however_it_is_laid_out(file, content):
    assert read_points(file(content), "ebn0", "ber") == CURVES


@pytest.mark.parametrize("header", ["", "From figure 3\n", "Eb/N0 (dB) FER\n", "x y\n"])
def test_a_single_curve_is_named_after_its_file(file, header):
    assert read_points(file(header + "4 0.02\n5 0.01\n"), "ebn0", "bler") == [
        ("theirs", [4, 5], [0.02, 0.01])
    ]


def test_a_name_in_an_unknown_code_page_is_not_garbled_silently(file):
    with pytest.warns(ScmaWarning, match="not in UTF-8"):
        read_points(file(LONG.replace("Chen", "陈").encode("gbk")), "ebn0", "ber")


def test_our_own_table_is_one_too(tmp_path):
    write_ber_tables(as_series({"=a, b": curve_of(awgn_ber, [0, 4])}), tmp_path)
    ((label, snr_db, ber),) = read_points(tmp_path / "ber.csv", "snr", "ber")
    assert label == "=a, b"
    assert ber == pytest.approx(awgn_ber(np.array(snr_db) - 3.0103), rel=1e-4)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (LONG.replace("ebn0", "snr"), "needs a header with the columns ebn0_db and ber, but its columns are"),
        ("SNR BER\n4,0.1\n", "needs a header"),
        (LONG.replace("ber", "ser"), "needs ber, but it has 'ser'"),
        (LONG + "Total,17,0.025\n", "line 5 is a total"),
        ("4,0.1,0.2\n", "needs a header"),
        ("X,Y,X,Y\n4,0.1,5,0.2\n", "several columns give ebn0"),
        ("ebn0,ber,ber\n4,0.1,0.2\n", "several columns are called ber"),
        (LONG.replace("0.02", "-1.7"), "line 2: a BER is from 0 to 1, not -1.7"),
        (LONG.replace("0.004", "0.4 %"), "percentages"),
        (LONG.replace("ber", "BER (%)"), "percentages"),
        (LONG.replace("0.02", "n/a"), "line 2, column 3: expected a finite number"),
        ("4,n/a\n5,0.1\n", "line 1, column 2"),
        (LONG.replace("Chen", "Chen, X."), "line 4 has 4 cells"),
        ("", "no row with two numbers"),
        (b"PK\x03\x04\x01\x02", "save the sheet as CSV"),
        ("4,0.1\n" * 200_000, "past the limit of 1 MiB"),
        ("label,x,y\n" + "".join(f"c{i},4,0.1\n" for i in range(41)), "41 curves"),
    ],
    ids=itertools.count(),
)
def test_a_table_that_could_be_misread_is_refused(file, content, words):
    with pytest.raises(ScmaError, match=r"cannot read .*theirs\.csv: .*" + words):
        read_points(file(content), "ebn0", "ber")


def test_the_points_are_drawn_without_a_line_and_within_the_limits(file):
    with pytest.warns(ScmaWarning, match="Chen has a BER of 0"):
        figure = ber_figure(curve_of(awgn_ber, [0, 2]), points=file(LONG + "Chen,9,1e-7\nChen,10,0\n"))
    *_, li, chen = figure.axes[0].lines
    assert (li.get_label(), li.get_linestyle()) == ("Li 2020", "None")
    assert li.get_xydata().tolist() == [[4, 0.02], [6.5, 1e-3]]
    assert np.isnan(chen.get_ydata()[-1])
    assert figure.axes[0].get_ylim()[0] < 1e-7
