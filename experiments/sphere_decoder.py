"""A sphere decoder in plain NumPy, as a detector of one's own. It finds the ML decision of each frame.

    python sphere_decoder.py OUT_DIR
    scma ber detector._target_=sphere_decoder.detect detector.jit=false ebn0=4:2:10

The search takes the users one by one. Once all users of a resource are chosen, that resource's squared
distance is known, and candidates outside the sphere are dropped. How many stay depends on the noise, and JAX
cannot trace arrays whose size does.
"""

import sys

import numpy as np

import scma_jax as scma


def search(codewords: np.ndarray, y: np.ndarray, gains: np.ndarray, radius: np.ndarray) -> np.ndarray:
    """The nearest symbols (frames, J) within each frame's squared radius, or −1 where there are none."""
    users, _, size = codewords.shape
    occupied = codewords.any(axis=2)
    frame, symbols, residual = np.arange(len(y)), np.zeros((len(y), 0), int), y
    for user in range(users):
        frame, symbols, residual = (np.repeat(one, size, axis=0) for one in (frame, symbols, residual))
        chosen = np.arange(len(frame)) % size
        residual = residual - gains[frame, user] * codewords[user, :, chosen]
        complete = ~occupied[user + 1 :].any(axis=0)
        distance = (abs(residual[:, complete]) ** 2).sum(axis=1)
        inside = distance <= radius[frame]
        frame, residual, distance = frame[inside], residual[inside], distance[inside]
        symbols = np.column_stack([symbols[inside], chosen[inside]])
    by_distance = np.argsort(distance)
    found, first = np.unique(frame[by_distance], return_index=True)
    nearest = np.full((len(y), users), -1)
    nearest[found] = symbols[by_distance[first]]
    return nearest


def detect(codebook: scma.Codebook, y: np.ndarray, h: np.ndarray | None, n0: np.ndarray) -> np.ndarray:
    """Log posteriors (frames, J, M) that are certain of the nearest codewords. For one antenna."""
    frames, resources = y.shape
    h = np.ones_like(y) if h is None else h
    gains = np.broadcast_to(h.reshape(frames, -1, resources), (frames, codebook.users, resources))
    symbols = np.full((frames, codebook.users), -1)
    # The sphere starts at the noise's mean power, and doubles for the frames in which it was empty.
    radius = np.full(frames, resources * np.mean(n0))
    while (empty := symbols[:, 0] < 0).any():
        symbols[empty] = search(np.asarray(codebook.codewords), y[empty], gains[empty], radius[empty])
        radius *= 2
    return np.where(symbols[..., None] == np.arange(codebook.size), 0, -np.inf)


if __name__ == "__main__":
    scma.use_cpu_cores()
    detectors = {"MPA": scma.Mpa(), "sphere decoder": scma.CustomDetector(detect, jit=False)}
    stop = scma.StopRule(errors=500)
    curves = {
        name: scma.simulate_ber(
            "huawei", range(4, 13, 2), detector=one, stop=stop, out=f"{sys.argv[1]}/{name}"
        )
        for name, one in detectors.items()
    }
    scma.ber_figure(curves).savefig(f"{sys.argv[1]}/sphere_decoder.png")
