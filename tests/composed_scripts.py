r"""Short scripts that end with a codebook in `CB`, composed of constructs that we model and that we do not.

In a construct, `<x>` stands for a number, `<m>` for a user's matrix, `<s>` for another construct on one line,
and `<b>` for `CB` or its copy `D`. Each script sets g and A, does a few things, and then uses g and A.
"""

import re


def lines(text):
    return [line.replace("\\n", "\n") for line in text.strip().split("\n")]


MATLAB = {
    "x": lines(r"""
g
2
0.5
-3
1.5i
(1-2j)
pi
i
v(2)
v(end)
v(end - 1)
A(3)
A(2, end)
s.g
P{2}
P{end}
numel(P)
sqrt(<x>)
sqrt(-g)
sqrt(v(:)'(2))
(<x>)'
-<x>^2
2^-<x>
(<x>)^0.5
(<x>)^3
(<x> + 4*<x>)
(<x> / <x>)
exp(1i*<x>)
abs(<x>)
conj(<x>)
complex(-2, -0)
norm(A)
norm(A, 'fro')
norm(v, 1)
sum(v)
sum(A(:))
sum(sum(A, 2))
mean(A(1, :))
max(v)
max(A(:))
max(2, <x>)
trace(A)
size(CB, 3)
length(A)
numel(0:0.1:0.3)
sum([1 -2 - 3, g -1])
sum([g' g'])
(1 + (<x> > 1))
(1 + (g == 2))
(1 + ~g)
(1 + (<x> && 1))
log2(<x> + 9)
round(<x> + 7)
nchoosek(3, 2)
single(0.25)
double(int8(2.6))
'a'/97
"""),
    "m": lines(r"""
A
A'
A.'
[1 -1; 2i -2i]
[g -g; 1 - 2i, -1]
[v(1:2); -v(2:3)]
[A(:, 2) A(:, 1)]
<x>*<m>
<m>/<x>
(<m> * <m>)
(<m> .* <m>)
(<m> + <x>)
(<m> .* [1; -2])
(<m>) .^ 2
(<m>) .^ 0.5
(<m>) ^ 2
(<m> / [1 2; 3 5])
([1 2; 3 5] \ <m>)
sqrt(<m>)
fliplr(<m>)
flipud(<m>)
flip(<m>, 2)
conj(<m>)
diag([1 -2i])
diag(diag(<m>))
kron([1; 2i], [1 -1])
repmat([1 -1i], 2, 1)
reshape(<m>, [], 2)
reshape([1 -2 3i 4], 2, 2)
A([2 1], :)
A([1 2; 4 3])
A(end:-1:1, :)
A([true true], :)
<b>(:, :, 1)
<b>(:, :, end)
<b>(:, 3:4)
squeeze(<b>(2, :, 1:2))
sum(<b>, 3)
(eye(2) - 2*ones(2))
circshift(<m>, 1)
"""),
    "s": lines(r"""
g = <x>;
g = <x>;
A = <m>;
A = <m>;
g += 1;
g *= <x>;
g ^= 2;
g |= 1;
g++;
++g;
h = g++ + 1;
h = g = 3;
h = (g = 3) + 1;
h = abs(g = 3);
if (g = 3), end;
[g, h] = deal(3, 4);
[h, g] = size(CB);
[~, g] = max([1 2 9]);
[A, g] = size(A); A = [A -1; 1i 2];
v(end + 1) = <x>;
v(2) = [];
v = v.';
v(:) = 3;
v = 3:-1:-2;
A(2) = <x>;
A(:, 1) = [3 4i];
A(:) = [1 -2 3 4i];
A(A == 1) = 7;
k = []; k(1) = true; k(2) = true; A = A(k, :);
clear k; k(1) = true; k(2) = true; A = A(k, :);
s.g = <x>;
s(1).g = 5;
s.('g') = 5;
s = setfield(s, 'g', 5);
t = s; t.g = 7; s = t;
s = struct('g', <x>);
s = struct('g', {6});
P{2} = <x>;
P(2) = {7};
P(1) = [];
P{end + 1} = 9;
P = {0.5, 0.7; 0.9, 1.1};
P = {0.5; 3};
P = [{4}, P];
P = {P{:}, 5};
[g, h] = P{:};
i = 3;
pi = 3;
clear i pi;
clear -x CB D A v g s P;
sum = [4 5 6];
for i = 1:2, end;
for g = [2 5], end;
for n = 1:2, <s> end;
for n = [], <s> end;
for n = 1:2, <s> if n == 1, break; end; <s> end;
for n = 1:2, if n == 2, continue; end; <s> end;
n = 0; while n < 2, n++; <s> end;
do, g = 2*abs(g) + 1; until g > 4;
if g == 2, <s> else, <s> end;
if <x>, <s> end;
if [1 0], <s> end;
if 'a', <s> end;
if isempty(v), <s> elseif g > 1, <s> end;
if isreal(g), <s> end;
if isreal(g), <s> else, <s> end;
if isreal(g), return; end;
switch g, case 2, <s> otherwise, <s> end;
switch 2, case {1, 2}, <s> otherwise, <s> end;
switch 'b', case 'a', <s> case 'b', <s> end;
try, <s> error('x'); <s> catch, <s> end;
try, v(9); g = 5; end;
unwind_protect, <s> unwind_protect_cleanup, <s> end_unwind_protect;
eval('g = 3;');
eval(['A' '(1) = 5;']);
code = 'CB(1) = 5;'; eval(code);
f = @(g) g + 1; h = f(2);
f = @() 4; g = f();
3; g = ans;
disp('g = 9; % it''s');
h = "a\"; g = 9; %";
h = A '; g = 3; h = A ';
D = CB;
CB = D;
<b>(:, :, 2) = <m>;
<b>(:, :, end + 1) = <m>;
<b>(:, :, 2) *= <x>;
<b>(:, :, 1) = [];
<b>(2, :, 3) = <x>;
<b>(5) = <x>;
<b>(:, 4) = [3; 1i];
<b> = <b> * <x>;
CB = CB / <x>;
CB = CB .* <m>;
CB = CB ./ norm(CB(:));
CB = -conj(<b>);
CB = <b>(:, [2 1], end:-1:1);
CB = permute(<b>, [2 1 3]);
CB = cat(2, <b>, -<b>);
CB = cat(3, <b>, <m>);
CB = round(<b> * 3);
"""),
    "top": lines(r"""
function setup(), global g; g = 3; end\nh = g; clear g; global g; g = h; setup();
function poke(), evalin('caller', 'A(1) = 5;'); end\npoke();
function put(), assignin('caller', 'g', 5); end\nput();
function g = own(g), g = g + 1; A = 0; end\nh = own(g);
function y = three(), y = 3; end\ng = three;
function y = twice(x), y = 2*x; y(1) = 1; end\nCB = twice(CB);
%{\ng = 9;\n%}
g = 1 + ... g = 9;\n 2;
A = [1 -2\n 3i 4];
do\n <s>\nuntil true
try\n error('x');\ncatch g\n g = 4;\nend
"""),
    "start": lines(r"""
CB = cat(3, [1 -1; 0 0], [0 0; 2i -2i], [3 -3; 1i -1i]);
CB(:,:,1) = [1 -1; 0 0]; CB(:,:,2) = [0 0; 2i -2i]; CB(:,:,3) = [3 -3; 1i -1i];
CB = zeros(2, 2, 3); CB(1,:,1) = [1 -1]; CB(2,:,2) = [2i -2i]; CB(:,:,end) = [3 -3; 1i -1i];
CB = reshape([1 0 -1 0 0 2i 0 -2i 3 1i -3 -1i], 2, 2, []);
"""),
    "end": lines(r"""
CB(:,:,3) = g * A;
CB(:,:,3) = <x> * <m>;
CB(:,:,end) = g * A + s.g * P{2} * v(2) * pi * i;
CB = cat(3, CB, g * <m>);
CB = {CB(:,:,1), CB(:,:,2), g * A};
h = 0;
"""),
}
MATLAB["start"] += MATLAB["start"] + [
    "CB = zeros(2, 2, nchoosek(3, 1)); CB(:,:,1) = [1 -1; 0 0]; CB(:,:,2) = [0 0; 2i -2i]; CB(:,:,end) = -A;"
]

PYTHON = {
    "x": lines(r"""
g
2
0.5
-3
1.5j
np.pi
v[1]
v[-1]
A[1, 0]
cfg['g']
rows[1][0]
len(rows)
np.sqrt(<x>)
(<x>) ** 0.5
(<x> + 4 * <x>)
(<x> / <x>)
(7 // 2)
np.exp(1j * <x>)
abs(<x>)
math.sqrt(2)
complex(1, 2)
int(2.7)
np.linalg.norm(A)
np.linalg.norm(A, 1)
np.linalg.norm(A, axis=0)[0]
np.sum(v)
np.sum(v, initial=5)
np.sum(v, where=[True, False, True])
sum(abs(A))[0]
A.sum(1)[0]
A.mean()
np.max(v)
max(v)
CB.shape[0]
(1 + (g == 2))
(3 if g else 4)
(g or 5)
np.float32(0.25)
"""),
    "m": lines(r"""
A
A.T
A.conj()
A[::-1]
A[[1, 0]]
np.array(rows)
np.array([[g, -g], [1j, 2]])
np.array([[1.5, -1.5], [2.5, 3]], dtype=int)
np.array([[1.5, -1.5], [2.5, 3]]).astype(int)
np.array([[1, -1]] * 2)
np.array([[1, -1]] + [[2j, 3]])
(<x> * <m>)
(<m> / <x>)
(<m> * <m>)
(<m> @ <m>)
<m>.dot(<m>)
(<m> + <x>)
(<m> * np.array([3.0, 1.0], ndmin=2).T)
(<m> * np.array([3.0, 1.0])[:, None])
np.asarray(np.matrix(<m>) * np.matrix(<m>))
(<m> ** 2)
np.sqrt(<m>)
np.flip(<m>)
np.flip(<m>, axis=1)
np.diag([1, -2j])
np.kron([[1], [2j]], [[1, -1]])
np.tile([1, -1j], (2, 1))
<m>.reshape(4, order='F').reshape(2, 2)
np.vstack([A[1], A[0]])
np.stack([A[1], A[0]], axis=1)
np.roll(<m>, 1)
<b>[0]
<b>[-1]
<b>[:2, 1]
<b>.sum(axis=0)
"""),
    "view": lines(r"""
<b>
A
<b>[2]
<b>.T
<b>.real
<b>[::-1]
<b>[[0, 1]]
<b>.reshape(-1)
<b>.ravel()
<b>.flatten()
<b>.copy()
<b>.view()
<b>.astype(complex, copy=False)
<b> * 1
v.conj()
np.array(<b>)
np.array(<b>, copy=False)
np.asarray(<view>)
np.ascontiguousarray(<view>)
np.atleast_2d(<view>)
np.squeeze(<view>)
np.split(<b>, 1)[0]
np.einsum('ijk->kji', <b>)
np.diagonal(A).base
[<view>][0]
([<view>] * 2)[1]
([<view>] + [])[0]
[<view>].copy()[0]
{'k': <view>}['k']
dict(k=<view>).get('k')
list(<b>)[1]
next(iter(<b>))
max([<view>])
[u for u in <b>][1]
(<view> if g else A)
(lambda: <view>)()
(lambda x: x)(<view>)
copy.copy([<view>])[0]
copy.deepcopy(<view>)
types.SimpleNamespace(k=<view>).k
"""),
    "s": lines(r"""
g = <x>
g = <x>
A = <m>
A = <m>
g += 1
g, h = 3, 4
g, *h = 3, 4
g = h = 5
h = (g := 3)
h = [g for g in range(5)]
h = [(g := n) for n in range(5)]
from math import e as g
v = v[::-1]
v[1] = <x>
v *= 2
w = v; w += 1
v.sort()
A[0] = <x>
A[0], A[1] = A[1], A[0]
A = A + 0j; A[:, 0] *= <x>
A.shape = (4,); A = A[::-1].reshape(2, 2)
np.fill_diagonal(A, 7)
cfg['g'] = <x>
cfg['g'] *= 2
cfg.update(g=3.0)
cfg |= {'g': 4}
other = cfg; other['g'] = 6
cfg = dict(cfg, g=8)
cfg.pop('g'); cfg.setdefault('g', 9)
rows[1][0] = 5
rows.reverse()
rows = [[1, -2]] * 2; rows[0][0] = 4
row = rows[1]; row[0] = 6
row = rows[1]; row *= 0; row += [7, 1]
other = rows.copy(); other[1][0] = 8
other = []; other.append(rows[1]); other[0][0] = 9
del rows[0]; rows.append([3, 1j])
X = <view>; X *= 2
X = <view>; X[0] = 5
X = <view>; X.fill(3)
X = <view>
held = {}; alias = held; alias['k'] = <view>; held['k'] *= 2
held = []; held += [<view>]; held[0] *= 2
(<view>)[0] *= 2
np.conj(<b>, CB)
np.negative(A, out=A)
np.multiply(CB, 2, CB)
np.sum(D[None], 0, None, CB)
np.copyto(A, 3)
np.add.at(<b>, 0, 1)
operator.imul(<view>, 2)
list(map(operator.imul, <b>, [2, 3]))
f = CB.__imul__; f(2)
exec('g = 3')
o = types.SimpleNamespace(); o.k = <x>; g = o.k
o = types.SimpleNamespace(); o.k = 3; p = o; p.k = 5; g = o.k
o = types.SimpleNamespace(); o.k = 3; vars(o).update(k=5); g = o.k
o = types.SimpleNamespace(); o.k = A * 2; X = o.k; X[0] = 1; A = o.k
o = types.SimpleNamespace(); o.k = <view>; o.k[0] *= 2
X = <view>; X[-1] += 1
X = v; X[0] += 1
globals()['g'] = 3
print(CB, A, np.abs(CB).max())
h = np.sort(CB.real)
D = CB
D = CB.copy()
CB = D
<b>[1] = <m>
<b>[1] *= <x>
<b>[2][0] = <x>
<b>[[0]][0] = 7
<b>[..., 0] += 1
<b>.real[0] = 2
<b>.flat[4] = 2
CB *= <x>
CB = CB / <x>
CB = CB * <m>
CB = CB / np.linalg.norm(CB)
CB = -<b>.conj()
CB = <b>[::-1, :, ::-1]
CB = <b>.transpose(0, 2, 1)
CB = np.concatenate([<b>, -<b>], axis=2)
CB = np.round(<b> * 3)
"""),
    "top": lines(r"""
for n in range(2): <s>
for n in []: <s>
for g in [2, 5]: pass
for user in <b>: user *= 2
for n, user in enumerate(<b>): user[0] = n + 1
for n in range(2):\n <s>\n if n == 0: break\n <s>
for n in range(2):\n if n: break\nelse:\n <s>
p = q = np.ones(2)\nfor n in range(3):\n p *= 2; p = q; q = <view>
n = 0\nwhile n < 2:\n n += 1; <s>
if g == 2: <s>\nelse: <s>
if <x>: <s>
if [0]: <s>
if np.isreal(g): <s>
if np.isreal(g): <s>\nelse: <s>
if __name__ == '__main__': <s>
try:\n <s>; 1 / 0; <s>\nexcept ZeroDivisionError:\n <s>
with contextlib.suppress(ZeroDivisionError):\n 1 / 0; <s>
match <view>:\n case X: X *= 2
match 3:\n case g: pass
def configure():\n global g\n g = 3.0\nconfigure()
def own(g):\n A = g + 1\n return A\nh = own(g)
def turn(x):\n x[0] *= 2\nturn(<view>)
def turn(n, x):\n x[0] *= 2\nturn(x=<view>, n=1)
def turn(*x):\n x[1][0] *= 2\nturn(0, <view>)
def turn(x=<view>):\n x[0] *= 2\nturn()
def turn(x):\n x[0] *= 2\nf = turn; f(<view>)
def turn():\n A[0] *= 2\nA = <m>\nturn()
def get():\n return <view>\nget()[0] *= 2
def get():\n yield <view>\nfor X in get(): X *= 2
def get():\n return g * A\ng = 7\nA = get()
def get():\n X = CB * 2\n return X\nCB = get()
f = lambda: A.fill(2)\nA = <m>\nf()
class Box:\n def __init__(self, x): self.x = x\n def turn(self): self.x *= 2\nBox(<view>).turn()
class Box:\n x = <view>\nBox.x[0] *= 2
class Box:\n g = 9\n A[0] = 3
def put(x):\n x[0] = CB; x[0] *= 2\nf = put; put(np.zeros((1, *CB.shape))); f([0])
def abs(x): return 3
from math import *\ng = e * sum(abs(A))[0]
e = 2\nfrom math import *\ng = e
from numpy import *\ng = sum(A) * sqrt(2)
from cmath import sqrt\ng = sqrt(-4)
"""),
    "start": lines(r"""
CB = np.array([[[1, -1], [0, 0]], [[0, 0], [2j, -2j]], [[3, -3], [1j, -1j]]])
CB = np.zeros((3, 2, 2), complex); CB[0, 0] = [1, -1]; CB[1][1] = [2j, -2j]; CB[-1] = [[3, -3], [1j, -1j]]
CB = [[[1, -1], [0, 0]], [[0, 0], [2j, -2j]]]; CB.append([[3, -3], [1j, -1j]]); CB = np.array(CB)
"""),
    "end": lines(r"""
CB[2] = g * A
CB[2] = <x> * <m>
CB[-1] = g * A + cfg['g'] * rows[1][0] * v[1]
CB = np.stack([CB[0], CB[1], g * <m>])
CB = [CB[0], CB[1], g * A]
h = 0
"""),
}
MATLAB["b"] = PYTHON["b"] = ["CB", "CB", "D"]


def composed(rng, constructs, template, depth=0):
    def one(match):
        choices = [text for text in constructs[match[1]] if depth < 2 or not re.search(r"<\w\w*>", text)]
        return composed(rng, constructs, rng.choice(choices), depth + 1)

    return re.sub(r"<(\w+)>", one, template)


def script(rng, constructs, prelude, share_of_blocks):
    middle = ["<top>" if rng.random() < share_of_blocks else "<s>" for _ in range(rng.randint(1, 3))]
    return composed(rng, constructs, "\n".join([prelude, *middle, "<end>\n"]))


def matlab_script(rng):
    prelude = "g = 2; A = [1 -2; 3i -1]; v = [3 -1 2]; s.g = 3; P = {2, 3, 4};\n<start>\nD = 2 * CB;"
    return script(rng, MATLAB, prelude, 0.08)


def python_script(rng):
    prelude = (
        "import contextlib, copy, math, operator, types\nimport numpy as np\n"
        "g = 2; A = np.array([[1, -2], [3j, -1]]); v = np.array([3.0, -1, 2])\n"
        "cfg = {'g': 3}; rows = [[1, -1], [2, 3j]]\n<start>\nD = 2 * CB"
    )
    return script(rng, PYTHON, prelude, 0.3)
