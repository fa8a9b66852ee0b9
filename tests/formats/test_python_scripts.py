"""Python files and notebooks, which are never run."""

import json
import random
import re

import numpy as np
import pytest
from stored_codebooks import CODEWORDS, assert_close, assert_reads, assert_refused, offered, random_codewords

from scma_jax.errors import ScmaError
from scma_jax.formats import read_codebook

IMPORT = "import numpy as np\n"
BOOK = f"{IMPORT}CB = np.array({CODEWORDS.tolist()})\n"
HALVES = f"{IMPORT}H = np.array({CODEWORDS[:, :, :2].tolist()})\n"
OTHER = random_codewords(1)


def each(template, codewords=CODEWORDS):
    return "".join(template.format(j, user.tolist(), j + 1) + "\n" for j, user in enumerate(codewords))


def short(text):
    return re.sub(r"\W+", " ", text[-30:]) if isinstance(text, str) else ""


@pytest.mark.parametrize(
    "text",
    [
        f"CB = {CODEWORDS.tolist()}",
        repr(CODEWORDS),
        IMPORT + each("C{2} = np.matrix({1})"),
        BOOK + "import torch\nCB = torch.from_numpy(CB).to(device)",
        IMPORT + each("C{2} = np.array({1}, dtype=np.complex64)"),
        IMPORT + "CB = np.zeros((4, 4, 6), dtype=complex)\n" + each("CB[:, :, {0}] = {1}"),
        IMPORT + "CB = np.zeros((cfg.J, cfg.K, cfg.M), np.complex128)\n" + each("CB[{0}] = {1}"),
        IMPORT + "CB = {}\n" + each("CB[{2}] = np.array({1})"),
        IMPORT + "CB = {\n" + each("'user{2}': {1},") + "}",
        IMPORT + "CB = []\n" + each("CB.append(np.array({1}))") + "CB = np.stack(CB, axis=2)",
        IMPORT + "class Book:\n" + each("    def USER{2}():\n        return np.array({1})"),
        f"{IMPORT}re = np.array({CODEWORDS.real.tolist()})\nim = np.array({CODEWORDS.imag.tolist()})\n",
        f"{IMPORT}a = np.array({CODEWORDS.real.tolist()})\nCB = a + 1j * np.array({CODEWORDS.imag.tolist()})",
        f"import torch\nCB = torch.tensor({CODEWORDS.tolist()}, dtype=torch.cfloat, device=device)",
        f"{IMPORT}def book():\n    return np.array({CODEWORDS.tolist()})\nCB = book()\nsimulate(CB)",
        f"class Link:\n    def __init__(self):\n        self.CB = {CODEWORDS.tolist()}\n"
        "    def send(self, m):\n        self.sent = self.CB[0][m]\n        self.count += 1",
        "if __name__ == '__main__':\n    " + BOOK.replace("\n", "\n    "),
        BOOK + "print 'in Python 2'",
        BOOK.replace("CB", "cfg = Settings()\ncfg.K = 4\ncfg.CB"),
        BOOK + "class Link:\n    def __init__(self, book):\n        self.book = book\nLink(CB)",
        BOOK
        + """J, K, M = CB.shape
def encode(CB, symbols):
    y = np.zeros(K, complex)
    for j, m in enumerate(symbols):
        y += CB[j, :, m] * h[j]
    CB = CB / 2
    return y
y = encode(CB, np.random.randint(4, size=6))
y += noise
entry = CB[0, 1, 0]
entry *= 2
copy = CB.copy()
copy[0] = 0
ordered = np.sort(CB.real, axis=2)
energies = [np.mean(abs(user) ** 2) for user in CB]
with open('out.txt', 'w') as file:
    file.write(f'{CB}')
raise SystemExit('it was run')""",
    ],
    ids=short,
)
def test_the_ways_that_people_write_a_codebook(saved, text):
    assert_reads(saved(text, "a.py"))


@pytest.mark.parametrize(
    ("statement", "expected"),
    [
        ("CB /= np.sqrt(2)", CODEWORDS / np.sqrt(2)),
        ("CB = CB / np.linalg.norm(CB)", CODEWORDS / np.linalg.norm(CODEWORDS)),
        ("import math\nCB = CB * math.sqrt(power)", CODEWORDS),
        ("CB[1][0] *= 2", CODEWORDS * np.where(np.arange(24).reshape(6, 4, 1) == 4, 2, 1)),
        ("CB = CB[::-1].conj().transpose(1, 2, 0)", CODEWORDS[::-1].conj()),
        ("CB = np.concatenate([CB, -CB], axis=-1)", np.concatenate([CODEWORDS, -CODEWORDS], axis=2)),
    ],
    ids=short,
)
def test_arithmetic_is_worked_out(saved, statement, expected):
    assert_close(saved(BOOK + statement, "a.py"), expected)


@pytest.mark.parametrize(
    "text",
    [
        *(
            BOOK + statement
            for statement in [
                "CB[j] = 0",
                "CB = CB * weights",
                "CB = rotate(CB)",
                "CB, gain = optimise(CB)",
                "for j in range(6):\n    CB[j] *= np.exp(1j * j)",
                "for user in CB:\n    user /= np.linalg.norm(user)",
                "for j, user in enumerate(CB):\n    user[0] = j",
                "view = CB[0]\nview[1, 0] = 5",
                "view = CB.reshape(-1)\nview += 1",
                "CB.reshape(-1)[4] = 1",
                "CB.real[0] = 1",
                "CB.flat[4] = 1",
                "CB.sort()",
                "np.random.shuffle(CB)",
                "np.multiply(CB, w, out=CB)",
                "def outer(x):\n    inner(x)\ndef inner(y):\n    y[0] *= 2\nouter(CB)",
                "def change():\n    CB[0] *= 2",
                "def same(x):\n    return x\nview = same(CB)\nview[0] *= 2",
                "def get():\n    return CB\nview = get()\nview[0] *= 2",
                "def change():\n    global CB\n    CB = other()",
                "if flag:\n    CB[0, 1, 0] = 1",
                "from elsewhere import CB",
                "CB = [user * w for user in CB]",
                "print(CB := other())",
            ]
        ),
        BOOK.replace("CB", "C") + "def turn():\n    C[0] *= 1j\nturn()\nCB = np.array(C)",
        HALVES + "X = np.array([np.hstack([h, -h]) for h in H])",
        HALVES + "X = []\nfor h in H:\n    X.append(np.hstack([h, -h]))",
        IMPORT + "CB = np.zeros((6, 4, 4))\n" + each("CB[{0}] = np.array({1})"),
        f"{IMPORT}class Link:\n    CB = np.array({CODEWORDS.tolist()})\n"
        "    def turn(self):\n        self.CB[0] *= 1j",
        f"{IMPORT}class Link:\n    def __init__(self):\n        self.CB = np.array({CODEWORDS.tolist()})\n"
        "link = Link()\nlink.CB[0] *= 1j",
        f"{IMPORT}CB = np.load('book.npy')",
    ],
    ids=short,
)
def test_a_change_that_cannot_be_followed_gets_the_line_that_exports_the_array(saved, text):
    message = assert_refused(saved(text, "a.py"), "line ")
    assert "np.save(" in message or "read that file" in message
    assert not offered(message)


def test_a_product_of_matrices_is_not_taken_entry_by_entry(saved):
    text = IMPORT + each("C{2} = np.matrix({1})") + "C1 = C1 * C2"
    assert_close(saved(text, "a.py"), np.array([CODEWORDS[0] @ CODEWORDS[1], *CODEWORDS[1:]]))


STEPS = [
    *("{a} = {b}", "{a} = {b}.copy()", "{a} = np.array({b})", "{a} = np.asarray({b})", "{a} = {b}[::-1]"),
    *("{a} = {b} * 2", "{a} = -{b}.conj()", "{a} = {b}[:, :, ::-1]", "{a} = {b}.reshape(6, 4, 4)"),
    *(
        "{a} *= 1j",
        "{a} /= 3",
        "{a}[1] = {b}[1] * 2",
        "{a}[2][0] *= 3",
        "{a}[0, 1, 2] = 0.5",
        "{a}.T[0] *= 2",
    ),
    *("row = {a}[3]", "row *= 2", "row = row * 2", "rows = [{a}[0], {b}[1]]", "rows[0] *= 2", "turn({a})"),
    *("for user in {a}: user[:, 0] *= 2", "for n in range(2): {a} = {a} * 2", "if flag: {a}[4] *= 2"),
    *("{a}, {b} = {b}, {a}", "held = dict(x={a})", "held['x'][0] *= 2", "{a} = same({b})"),
]


@pytest.mark.parametrize("seed", range(60))
def test_whatever_is_read_is_what_python_computes(saved, seed):
    rng = random.Random(seed)
    steps = [
        step.format(a=rng.choice(["CB", "other"]), b=rng.choice(["CB", "other"]))
        for step in rng.sample(STEPS, 4)
    ]
    text = BOOK + "def turn(x):\n    x[0] *= 1j\ndef same(x):\n    return x\n"
    text += "other = CB.copy()\nrow = other[0]\nrows = [row]\nheld = {'x': other}\n" + "\n".join(steps)
    exec(text, truth := {"flag": True})
    try:
        found = read_codebook(saved(text, "a.py"), variable="CB").codebook.codewords
    except ScmaError as error:
        assert "np.save(" in str(error)
    else:
        assert np.linalg.matrix_rank([found.ravel(), truth["CB"].ravel()]) == 1, steps


def test_a_function_of_several_codebooks_offers_each(saved):
    text = f"def book(old):\n  if old:\n    return {CODEWORDS.tolist()}\n  return {OTHER.tolist()}"
    path = saved(text, "a.py")
    first, second = offered(assert_refused(path))
    assert_reads(path, variable=first)
    assert_reads(path, OTHER, variable=second)


def notebook(*cells):
    listed = [
        {"cell_type": "code", "source": cell.splitlines(keepends=True), "outputs": []} for cell in cells
    ]
    return json.dumps(
        {"cells": [{"cell_type": "markdown", "source": "CB = 0"}, *listed], "nbformat": 4}, indent=1
    )


def test_a_notebook_is_its_code_cells_in_order(saved):
    cells = ["%matplotlib inline\n!pip install numpy", "%%bash\nCB=0", BOOK]
    assert_reads(saved(notebook(*cells), "a.ipynb"))
    assert_reads(saved(notebook(*cells), encoding="utf-16"))
    assert_refused(saved(notebook(*cells, "%%time\nCB[j] = 0"), "a.ipynb"), "line 2 of code cell 4")
    assert "warning" in assert_reads(saved(notebook(*cells, "%run other.py"), "a.ipynb")).reading


def test_a_function_from_another_file_is_warned_of(saved):
    reading = assert_reads(saved(BOOK + "from mine import simulate\nsimulate(CB)", "a.py")).reading
    assert "warning: the call of simulate on line 4" in reading


def test_large_values_are_not_computed(saved):
    large = ["[0] * 10**9", "np.zeros((10**5, 10**5))", "9**9**9", "'a' * 10**10", "np.arange(1e12)"]
    large += ["np.ones((500, 1, 1)) * np.ones((500, 1)) * np.ones(500)", "np.ones(9999)", *["[x, x]"] * 40]
    assert_reads(saved(BOOK + "".join(f"x = {text}\n" for text in large), "a.py"))


def test_a_syntax_error_is_named(saved):
    assert_refused(saved(BOOK + "def broken(:", "a.py"), "line 3", "not Python 3")
