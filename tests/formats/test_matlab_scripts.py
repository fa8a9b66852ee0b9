"""MATLAB scripts: indifferent to all that only uses the codebook, and careful of all that changes it."""

import random
import re

import numpy as np
import pytest
import scipy.io
from stored_codebooks import (
    CODEWORDS,
    assert_close,
    assert_reads,
    assert_refused,
    in_layout,
    matrix,
    offered,
    random_codewords,
    users,
)

from scma_jax.errors import ScmaError
from scma_jax.formats import read_codebook

PAGES = users("CB(:,:,{}) = [{}];") + "\n"
SERIES = users("C{} = [{}];") + "\n"
OTHER = random_codewords(1)
OTHER_PAGES = users("CB(:,:,{}) = [{}];", codewords=OTHER) + "\n"
HALVES = CODEWORDS[:, :, :2]
MIRRORED = np.concatenate([HALVES, -HALVES], axis=2)
HALF_PAGES = users("H(:,:,{}) = [{}];", codewords=HALVES) + "\n"
HALF_SERIES = users("h{} = [{}];", codewords=HALVES) + "\n"
PARTS = "".join(
    users(name + "(:,:,{}) = [{}];", "{0:.4f}", codewords=part) + "\n"
    for name, part in (("A", CODEWORDS.real), ("B", CODEWORDS.imag))
)
MOTHER = "m1 = [3 1 -1 -3]; m2 = [-1 3 -3 1];\n"

# In both lists, `#` stands for the codebook's variable.
UNRELATED = [
    "clc; close all; format long; hold on",
    "K = size(#, 1); [K, M, J] = size(#); [~, at] = max(abs(#(:)));",
    "F = [0 1 1 0 1 0; 1 0 1 0 0 1; 0 1 0 1 0 1; 1 0 0 1 1 0];",
    "S = [0 1i -1 0 1 0; 1i 0 -1 0 0 1; 0 1 0 -1 0 1i; 1 0 0 -1 1i 0];",
    "R = [cos(t) -sin(t); sin(t) cos(t)]; G = [1 -1; -1 1]; G = G * R;",
    "pam1 = [-3 -1 1 3]; pam2 = [-1 3 -3 1];",
    "SNR = -4:2:20; BER = zeros(6, length(SNR)); BER(2, end) = 1e-3;",
    "h = (randn(4, 6) + 1j*randn(4, 6)) / sqrt(2); x = randi([0 3], 6, 100);",
    "for n = 1:100\n y(:,n) = y(:,n) + #(:, x(2,n)+1, 2) .* h(:,2);\nend",
    "for u = 1:6, faded(:,:,u) = diag(gains(u)) * #(:,:,u); end",
    "for a = 1:4, for b = 1:4, sums(a,b,1) = #(1,a,2) + #(1,b,3); end, end",
    "points = []; for u = 1:6, points = [points, #(1,:,u)]; end",
    "while errors < 100 && ~done, errors = errors + simulate(#, 10^(-snr/10)); end",
    "if verbose, disp('#(1) = 0; it''s [not] code'), elseif quiet, x = 1; else y = 2; end",
    "switch mode\n case {'a', 'b'}\n  q = 1;\n otherwise\n  q = 2;\nend",
    "try\n LLR = decode(y, #, 'Iterations', 5, Damping=0.5);\ncatch problem\n rethrow(problem)\nend",
    "energy = sum(abs(#(:)).^2) / 24; magnitudes = abs(#); phases = angle(#);",
    "first = #(:,:,1); gram = first' * first; first = tweak(first);",
    "re = real(#); plot(real(#(1,:,2)), imag(#(1,:,2)), 'o');",
    "noisy = # + 0.1 * randn(size(#));",
    "copy = #; flat = reshape(#, 4, []);",
    "w1 = #(:,:,1); w2 = #(:,:,2);",
    "f = @(m, u) #(:, m, u); out = cellfun(@numel, {1, [2 3]}, 'UniformOutput', false);",
    "result.ber(3).value = 0.1; result.(name) = 2; names = {'a', 'b'; 'c', 'd'};",
    "%{\n#(1,1,1) = 5;\n%{\nnested\n%}\n# = 0;\n%}",
    "% #(:,:,1) = [1 2; 3 4];",
    "fprintf(\"%d%%\\n\", 100); save('results.mat', 'BER'); T = load('other.mat'); load other.mat BER",
    "total = 1 + ... # = 0;\n 2;",
    "if 1 > 2, #(2,1,1) = 0; end",
    "eval('z = 3;'); clear z tmp*",
]
CHANGES = [
    "#(2,1,1) = 0.5;",
    "#(2,1,1) = unknown;",
    "#(at) = 0;",
    "#(2) = 9;",
    "#(end) = 1;",
    "#(:,:,2) = 2 * #(:,:,2);",
    "#(:,:,2) *= 2;",
    "#(2,1,1)++;",
    "#(:,:,6) = [];",
    "#(:,[1 2],:) = #(:,[2 1],:);",
    "#(abs(#) < 0.5) = 0;",
    "# = conj(#);",
    "# = # + 0.1;",
    "# = # .* weights;",
    "# = # .^ 2;",
    "# = 1 ./ #;",
    "# = round(# * 4) / 4;",
    "# = #(:,:,1:4);",
    "# = cat(2, #, -#);",
    "# = rotate(#);",
    "# = another();",
    "# = zeros(4, 4, 6);",
    "[#, gain] = optimise(#);",
    "[gain, #(:,:,1)] = deal(1, x);",
    "for u = 1:6, #(:,:,u) = #(:,:,u) * exp(1i*u); end",
    "for u = 1:6 #(:,:,u) = #(:,:,u) / norm(#(:,:,u)); end",
    "w = 1; for u = 1:2, # = # .* w; w = [1 2 3 4]; end",
    "w = 1; if flag, w = [1 2 3 4]; end, # = # .* w;",
    "go = 0; for u = 1:2, if go, #(2,1,1) = 0; end, go = 1; end",
    "while again, #(2,1,1) = 0; end",
    "if flag, #(2,1,1) = 0; end",
    "if (flag) #(2,1,1) = 0; end",
    "if flag, x = 1; else #(2,1,1) = 0; end",
    "switch mode, case 1, #(2,1,1) = 0; end",
    "try, risky(); catch, #(2,1,1) = 0; end",
    "disp('100%'); #(2,1,1) = 0;",
    "x = y'; #(2,1,1) = 0; z = y';",
    "eval('#(2,1,1) = 0;');",
    "eval(sprintf('#(2,1,%d) = 0;', 1));",
    "load other.mat #",
]


def short(text):
    return re.sub(r"\W+", " ", text[-30:]) if isinstance(text, str) else ""


def script_with(rng, name, middle=""):
    """Unrelated statements before, between and after the pages, as a script or as a function."""

    def noise(count, used=True):
        choices = [text for text in UNRELATED if used or "#" not in text]
        return "".join(text + "\n" for text in rng.sample(choices, count))

    pages = "".join(noise(rng.randrange(2), False) + page + "];\n" for page in PAGES.split("];\n")[:-1])
    text = noise(3, False) + pages.replace("CB", "#") + noise(4) + middle + "\n" + noise(4)
    local = "function y = helper(#)\n#(1) = 0;\ny = #;\n"
    text = rng.choice([text, f"{text}{local}end", f"function main\n{text}{local}"])
    return text.replace("#", name)


@pytest.mark.parametrize("seed", range(30))
def test_unrelated_statements_change_nothing(saved, seed):
    rng = random.Random(seed)
    name = ("CB", "X", "cfg.book")[seed % 3]
    assert f"{name} in layout KMJ" in assert_reads(saved(script_with(rng, name), "a.m")).reading


@pytest.mark.parametrize("change", CHANGES, ids=short)
def test_a_changed_codebook_is_never_read_or_offered_as_if_unchanged(saved, change):
    rng = random.Random(change)
    for name in ("CB", rng.choice(["X", "cfg.book"])):
        path = saved(script_with(rng, name, change), "a.m")
        try:
            records = [read_codebook(path)]
        except ScmaError as error:
            records = [read_codebook(path, variable=variable) for variable in offered(str(error))]
        for record in records:
            found = record.codebook.codewords
            is_multiple = (
                found.shape == CODEWORDS.shape and np.linalg.matrix_rank([found.flat, CODEWORDS.flat]) == 1
            )
            assert not is_multiple, record.reading


def changed(place, value):
    codewords = CODEWORDS.copy()
    codewords[place] = value
    return codewords


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (PAGES + "CB(2,3,1) = 0.5;", changed((0, 1, 2), 0.5)),
        (PAGES + "CB(end) = 0; CB(6) = 2^-1;", changed((0, 1, 1), 0.5)),
        (PAGES + "CB(:,:,2) *= -2^2;", changed(1, -4 * CODEWORDS[1])),
        (PAGES + "CB = CB(:, [1 2 4 3], 6:-1:1);", CODEWORDS[::-1][:, :, [0, 1, 3, 2]]),
        (PAGES + "CB = CB .* [1 2 3 4]';", CODEWORDS * np.arange(1, 5)[:, None]),
        (PAGES + "CB = permute(CB, [3 1 2]);", CODEWORDS),
        (PAGES.replace("[", "0.5 * [", 1), changed(0, CODEWORDS[0] / 2)),
        (SERIES + "CB = reshape([C1 C2 C3 C4 C5 C6], 4, 4, []);", CODEWORDS),
        (SERIES + "all = {C1, C2, C3, C4, C5, C6}; CB = cat(3, all{:});", CODEWORDS),
        (SERIES + "twice = 2 * C1; y = C1(:, a) + C2(:, b); twice = f(twice);", CODEWORDS),
        (SERIES + "for u = 1:6, CB(:,:,u) = eval(sprintf('C%d', u)); end", CODEWORDS),
        (HALF_PAGES + "X = cat(2, H, -H);", MIRRORED),
        (HALF_SERIES + "X = [h1 -h1 h2 -h2 h3 -h3 h4 -h4 h5 -h5 h6 -h6];", MIRRORED),
        (PARTS + "X = A + 1i*B;", CODEWORDS),
        (PARTS + "X = complex(A, B);", CODEWORDS),
        (PARTS.replace("A", "CBr").replace("B(", "CBi("), CODEWORDS),
        (users("user({}).cb = [{}];"), CODEWORDS),
        ("CB = cell(1, J);\n" + users("CB{{1,{}}} = [{}];"), CODEWORDS),
        (f"cfg = struct('K', 4, 'book', [{matrix(in_layout(CODEWORDS, 'JK_M'))}]);", CODEWORDS),
        ("CB = complex(zeros(cfg.K, cfg.M, cfg.J));\n" + PAGES, CODEWORDS),
        ("CB = zeros(K, 4, 6, 'like', 1i);\n" + PAGES + "clear all", CODEWORDS),
        ("j = sqrt(-1);\n" + users("CB(:,:,{}) = [{}];", "{0:.4f}{1}j*{2:.4f}"), CODEWORDS),
        (f"CB = zeros(4,4,6); for snr = 0:10\n{PAGES}run_once(CB);\nend", CODEWORDS),
        (
            f"function CB = get(M)\nif nargin < 1, return; end\nif M == 4\n{PAGES}else\nerror('M');\nend",
            CODEWORDS,
        ),
        (f"kind = 'b';\nswitch kind\ncase 'a'\n{OTHER_PAGES}case 'b'\n{PAGES}end", CODEWORDS),
        (f"M = 4;\nif M == 8\n{OTHER_PAGES}elseif M == 4\n{PAGES}end", CODEWORDS),
        (f"CB = mine();\nsimulate(CB);\nfunction CB = mine()\n{PAGES}end", CODEWORDS),
        (PAGES + "p.K = 4; for n = 1:3, p.n = n; end\np.codeBook = CB;", CODEWORDS),
        (PAGES + PAGES, CODEWORDS),
    ],
    ids=short,
)
def test_arithmetic_on_written_numbers_is_worked_out(saved, text, expected):
    assert_close(saved(text, "a.m"), expected)


@pytest.mark.parametrize(
    ("statement", "factor", "energy"),
    [
        ("CB = CB / sqrt(2);", 2**-0.5, "includes that"),
        ("CB = CB ./ sqrt(sum(abs(CB(:)).^2));", 1 / np.linalg.norm(CODEWORDS), "includes that"),
        ("[K, M, J] = size(CB); [~, rest] = size(CB); CB = CB .* J ./ rest;", 1 / 4, "includes that"),
        ("CB = sqrt(Es) * CB;", 1, "is unknown"),
        ("CB = CB ./ norm(x);", 1, "is unknown"),
        ("if loud, CB = 2 * CB; end", 1, "is unknown"),
        ("for n = 1:3, CB = CB * gain(n); end", 1, "is unknown"),
    ],
)
def test_a_common_factor_is_told(saved, statement, factor, energy):
    reading = assert_close(saved(PAGES + statement, "a.m"), factor * CODEWORDS).reading
    assert f"line 25 scales it by a constant, and its stored energy {energy}" in reading


@pytest.mark.parametrize(
    ("text", "name"),
    [
        (HALF_PAGES + "for u = 1:6, X(:,:,u) = [H(:,:,u) -H(:,:,u)]; end", "X"),
        (HALF_PAGES + "for u = 1:6, t = H(:,:,u); X(:,1:2,u) = t; X(:,3:4,u) = -t; end", "X"),
        (HALF_PAGES.replace("H", "CB") + "for u = 1:6, X{u} = [CB(:,:,u) -CB(:,:,u)]; end", "X"),
        (HALF_SERIES + "X = mirror(h1, h2, h3, h4, h5, h6);", "NAME"),
        (PARTS + "for u = 1:6, X(:,:,u) = A(:,:,u) + 1i*B(:,:,u); end", "X"),
        (PARTS + "B = shift(B); X = A + 1i*B;", "X"),
        (MOTHER + "for u = 1:6, X(k(u),:,u) = m1 * exp(1i*u); X(l(u),:,u) = m2; end", "X"),
        (MOTHER + "X = spread(m1, m2);", "NAME"),
        (MOTHER + "CB = build(graph);", "CB"),
        (MOTHER + "X(:,:,1) = [m1*a; 0 0 0 0; m2; 0 0 0 0];", "X"),
        (SERIES + "CB = normalise(cat(3, C1, C2, C3, C4, C5, C6));", "CB"),
        (SERIES + "X = cat(3, C1, C2, C3, C4, C5, C6); X = f(X);", "X"),
        (SERIES + "C3 = C3 / norm(x);", "NAME"),
        (PAGES.replace("CB", "C") + "for u = 1:6, X(:,:,u) = C(:,:,u) * exp(1i*u); end", "X"),
        (PAGES.replace("CB", "cfg.CB") + "cfg = update(cfg);", "cfg"),
        (users("CB{{{}}} = [{}];") + "\nCB{u} = CB{u} * 2;", "CB"),
        ("for j = 1:3, end\n" + users("CB(:,:,{}) = [{}];", "{0:.4f}{1}j*{2:.4f}"), "CB"),
        (f"global CB\n{PAGES}function f()\nglobal CB\nCB(2) = 0;\nend", "CB"),
        (f"function main()\nfunction f()\nCB(2) = 0;\nend\n{PAGES}f();\nend", "CB"),
        (f"CB = mine();\nCB(2) = 0;\nfunction CB = mine()\n{PAGES}end", "CB"),
        (PAGES + "if plain, return; end\nCB(2) = 0;", "CB"),
    ],
    ids=short,
)
def test_a_computed_codebook_gets_the_line_that_exports_it_and_no_offer_of_its_parts(saved, text, name):
    message = assert_refused(saved(text, "a.m"), f"save('codebook.mat', '{name}')")
    assert "codebook.variable" not in message and "codebook.layout" not in message
    assert len(message.partition("a.m")[2]) < 200


@pytest.mark.parametrize(
    "text",
    [
        PAGES + OTHER_PAGES,
        PAGES + "simulate(CB); clear\n" + OTHER_PAGES,
        SERIES + users("C{} = [{}];", codewords=OTHER),
        users("CB{{{}}} = [{}];") + "\n" + users("CB{{{}}} = [{}];", codewords=OTHER),
        f"function CB = get(kind)\nCB = zeros(4,4,6);\nswitch kind\ncase 1\n{PAGES}case 2\n{OTHER_PAGES}end",
        f"{PAGES}if newer\n{OTHER_PAGES}end",
        f"function CB = old()\n{PAGES}function CB = new()\n{OTHER_PAGES}",
    ],
    ids=range(7),
)
def test_two_codebooks_under_one_name_are_both_offered(saved, text):
    path = saved(text, "a.m")
    first, second = offered(assert_refused(path, "several"))
    assert_reads(path, variable=first)
    assert_reads(path, OTHER, variable=second)


def test_a_variant_of_a_named_codebook_is_told(saved):
    path = saved(PAGES + "for u = 1:6, CB_turned(:,:,u) = CB(:,:,u) * exp(1i*u); end", "a.m")
    assert "line 25 makes CB_turned from it, which is not read" in assert_reads(path).reading


def test_load_and_other_scripts_are_looked_into_or_warned_of(saved, tmp_path):
    scipy.io.savemat(tmp_path / "newer.mat", {"CB": OTHER})
    scipy.io.savemat(tmp_path / "results.mat", {"BER": [0.1]})
    saved("CB(2) = 0;", "patch.m")
    for statement in ("load newer", "file = 'newer.mat'; load(file);", "load('absent.mat', 'C*')"):
        assert_refused(saved(PAGES + statement, "a.m"), "line 25: load takes it from")
    assert_refused(saved(PAGES + "patch", "a.m"), "line 25: the script patch sets it")
    for statement in ("load absent.mat", "load(name)", "run('elsewhere/patch.m')", "eval(command)"):
        assert re.search(
            "warning: .* line 25 may replace it", assert_reads(saved(PAGES + statement, "a.m")).reading
        )
    assert_refused(saved("load absent.mat\nsimulate(CB)", "a.m"), "line 1 loads absent.mat")
    for text in (PAGES + "load results.mat", "load absent.mat\n" + PAGES):
        assert "warning" not in assert_reads(saved(text, "a.m")).reading


def test_large_arrays_and_deep_nests_end_in_a_reading_or_a_message(saved):
    assert_reads(
        saved(PAGES + "a = zeros(1e5); b = ones(1e9, 1); c = 1:1e12; d(1e9) = 1; e = eye(1e6);", "a.m")
    )
    assert_refused(saved(PAGES + "x = " + "(" * 5000 + "1" + ")" * 5000, "a.m"), "nested too deeply")
