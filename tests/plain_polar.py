"""Polar decoders for one block in plain float64, a bit at a time and with no shortcuts."""

import numpy as np

KNOWN = 1e200


def boxplus(a, b):
    x, y = np.abs(a), np.abs(b)
    size = np.minimum(x, y) + np.log1p(np.exp(-x - y)) - np.log1p(np.exp(-np.abs(x - y)))
    return np.sign(a) * np.sign(b) * size


def generator(length):
    return np.ones((1, 1), int) if length == 1 else np.kron([[1, 0], [1, 1]], generator(length // 2))


def crc11_holds(bits):
    """Long division by D^11 + D^10 + D^9 + D^5 + 1."""
    rest = np.array(bits, int)
    for place in range(len(rest) - 11):
        rest[place : place + 12] ^= rest[place] * np.array([1, 1, 1, 0, 0, 0, 1, 0, 0, 0, 0, 1])
    return not rest.any()


def mother_llrs(code, llrs):
    total = np.full(code.mother_length, KNOWN if code.rate_matching == "shortening" else 0.0)
    total[code.sent] = 0
    np.add.at(total, code.sent, llrs)
    return total


def next_llr(llrs, decided):
    """For each path, the LLR of the bit of u that follows those decided."""
    half = llrs.shape[-1] // 2
    if not half:
        return llrs[..., 0]
    a, b = llrs[..., :half], llrs[..., half:]
    if decided.shape[1] < half:
        return next_llr(boxplus(a, b), decided)
    return next_llr(b + (-1.0) ** (decided[:, :half] @ generator(half)) * a, decided[:, half:])


def list_decode(code, llrs):
    """The payload, whether it passed, and its path's place in the list."""
    llrs, paths, metrics = mother_llrs(code, llrs), np.zeros((1, 0), int), np.zeros(1)
    for place in range(code.mother_length):
        llr, values = next_llr(llrs, paths), (0, 1) if place in code.information else (0,)
        metrics = np.concatenate([metrics + np.logaddexp(0, (2 * value - 1) * llr) for value in values])
        paths = np.concatenate([np.c_[paths, np.full(len(paths), value)] for value in values])
        kept = np.argsort(metrics, kind="stable")[: code.list_size]
        paths, metrics = paths[kept], metrics[kept]
    passed = [crc11_holds(path[code.information]) for path in paths]
    best = np.argmax(passed)
    return paths[best, code.information[: code.k]], passed[best], best


def scan_decode(code, llrs):
    """The payload, the posterior LLRs, whether it passed, and the iterations."""
    length = code.mother_length
    depth = length.bit_length() - 1
    down, up = np.zeros((2, depth + 1, length))
    down[0], up[depth] = mother_llrs(code, llrs), KNOWN
    up[depth, code.information] = 0

    def visit(level, start):
        half = length >> level + 1
        if half:
            one, two = slice(start, start + half), slice(start + half, start + 2 * half)
            a, b, v, w = down[level, one], down[level, two], up[level + 1, one], up[level + 1, two]
            down[level + 1, one] = boxplus(a, b + w)
            visit(level + 1, start)
            down[level + 1, two] = b + boxplus(a, v)
            visit(level + 1, start + half)
            up[level, one], up[level, two] = boxplus(v, b + w), w + boxplus(a, v)

    for iteration in range(1, code.iterations + 1):  # noqa: B007
        visit(0, 0)
        bits = down[depth, code.information] < 0
        if code.early_stop and crc11_holds(bits):
            break
    return bits[: code.k], (down[0] + up[0])[code.sent], crc11_holds(bits), iteration
