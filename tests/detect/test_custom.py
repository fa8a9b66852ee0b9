import jax
import jax.numpy as jnp
import numpy as np
import pytest

from scma_jax import StopRule, simulate_ber
from scma_jax.codebook import Codebook
from scma_jax.detect import CustomDetector, Detection
from scma_jax.errors import ScmaError, ScmaWarning
from scma_jax.link import Awgn, Rayleigh
from scma_jax.link.observation import Observation

QPSK = np.exp(1j * np.pi * np.array([1, 3, 7, 5]) / 4)
ORTHOGONAL = Codebook.from_array(np.eye(4)[:, :, None] * QPSK)
SEEN = Observation(jnp.ones((4, 7), jnp.complex64), None, jnp.ones((1, 1)), False)


def then(change):
    """The exact detector of ORTHOGONAL in AWGN, unnormalised, followed by `change`."""
    return CustomDetector(lambda codebook, y, h, n0: change(-(abs(y[..., None] - QPSK) ** 2) / n0))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda logs: logs[..., :2] - logs[..., 2:], "the shape of LLRs"),
        (lambda logs: logs.argmax(axis=-1), r"returned shape \(\d+, 4\)"),
        (lambda logs: logs.T, "returned shape"),
        (lambda logs: logs + 0j, "returned complex64"),
        (lambda logs: Detection(logs, logs), r"return its \.log_posteriors"),
        (lambda logs: None, "returned a NoneType"),
        (jax.nn.softmax, "return its logarithm"),
        (jnp.negative, "flip its sign"),
        (lambda logs: logs.swapaxes(1, 2), "swap its last two axes"),
    ],
)
def test_an_output_that_is_not_log_posteriors_is_refused(change, cause):
    with pytest.raises(ScmaError, match=cause):
        then(change).check(ORTHOGONAL, Awgn())


@pytest.mark.parametrize(
    "change",
    [
        lambda logs: logs + 100,
        lambda logs: jnp.log(jax.nn.one_hot(logs.argmax(axis=-1), 4)),
        lambda logs: jax.nn.one_hot(logs.argmax(axis=-1), 4),
        lambda logs: jax.nn.one_hot(logs.argmax(axis=-1), 4, dtype=int),
    ],
    ids=["unnormalised", "minus infinity", "hard decisions", "whole numbers"],
)
def test_valid_outputs_pass_and_decide_rightly(change):
    then(change).check(ORTHOGONAL, Awgn())
    seen = Observation(jnp.tile(QPSK[:, None], 7), None, SEEN.n0, False)
    beliefs = then(change).beliefs(ORTHOGONAL, seen, None)
    assert np.isfinite(beliefs).all()
    np.testing.assert_array_equal(beliefs.argmax(axis=1)[:, 0], range(4))


def test_a_detector_that_only_guesses_is_not_refused():
    assert then(lambda logs: logs).check(ORTHOGONAL, Rayleigh()) is None


@pytest.mark.parametrize("row", [[np.nan, 0, 0, 0], [0, 0, np.inf, 0], [-np.inf] * 4])
def test_a_row_that_cannot_be_normalised_gives_nan_there_alone(row):
    beliefs = then(lambda logs: logs.at[5, 2].set(jnp.array(row))).beliefs(ORTHOGONAL, SEEN, None)
    assert np.isnan(beliefs[2, :, 5]).all()
    assert np.isnan(beliefs).sum() == 4


def test_the_function_gets_the_public_shapes_on_several_antennas():
    shapes = []

    def record(codebook, y, h, n0, antennas, prior_llrs):
        shapes.extend([y.shape, h.shape, n0.shape, antennas, prior_llrs.shape])
        return jnp.zeros((len(y), 4, 4))

    signals = jnp.ones((3, 4, 7), jnp.complex64)
    CustomDetector(record).beliefs(ORTHOGONAL, Observation(signals, signals, jnp.ones((4, 1)), True), None)
    assert shapes == [(7, 3, 4), (7, 3, 4, 4), (1, 1, 4), 3, (7, 4, 2)]


def in_numpy(codebook, y, h, n0):
    return -(np.abs(np.asarray(y)[..., None] - np.einsum("jjm->jm", codebook.codewords)) ** 2) / n0


def bit_errors(detector):
    stop = StopRule(errors=None, frames=2036)
    return simulate_ber(ORTHOGONAL, 2, detector=detector, stop=stop, chunk_frames=509).points[0].bit_errors


def test_plain_numpy_counts_what_jax_counts_and_says_once_that_it_is_slower():
    with pytest.raises(ScmaError, match=r"cannot trace your detector \(test_custom.py.*jit=False") as caught:
        bit_errors(CustomDetector(in_numpy))
    assert "\n" not in str(caught.value)
    with pytest.warns(ScmaWarning, match="slower") as said:
        errors = bit_errors(CustomDetector(in_numpy, jit=False))
    assert len(said) == 1
    assert errors == bit_errors(then(lambda logs: logs)) > 100


@pytest.mark.filterwarnings("ignore:.*slower")
@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda *_: {}["gain"], r"your detector raised KeyError \(test_custom.py, line \d+\): 'gain'"),
        (lambda codebook, y, h, n0: np.zeros((len(y), 4, 2)), "the shape of LLRs"),
    ],
)
def test_a_fault_in_plain_numpy_is_one_line(function, cause):
    with pytest.raises(ScmaError, match=cause):
        CustomDetector(function, jit=False).check(ORTHOGONAL, Awgn())


@pytest.mark.filterwarnings("error::scma_jax.ScmaWarning")
def test_only_a_detector_made_for_the_stored_energy_is_warned_of():
    levels = np.array([-3.0, -1, 1, 3])
    stored = Codebook.from_array(levels[None, None])

    def knowing(points):
        def detect(codebook, y, h, n0):
            return -(abs(y[..., None] - points(codebook)) ** 2) / n0

        return CustomDetector(detect)

    with pytest.warns(ScmaWarning, match="energy of 1, while this codebook and `transmit` have 5:"):
        knowing(lambda _: levels).check(stored, Awgn())
    knowing(lambda _: levels / 5**0.5).check(stored, Awgn())
    knowing(lambda codebook: codebook.codewords[0, 0]).check(stored, Awgn())
