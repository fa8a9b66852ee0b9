"""Composed scripts, read by us and run by Octave or Python: what is read is what they end with."""

import collections
import contextlib
import io
import random
import shutil
import subprocess
import warnings

import numpy as np
import pytest
import scipy.io
from composed_scripts import matlab_script, python_script

from scma_jax.errors import ScmaError
from scma_jax.formats import read_codebook

needs_octave = pytest.mark.skipif(not shutil.which("octave-cli"), reason="needs GNU Octave")
# Each script runs in a function of its own, so that it starts with no variables.
DRIVER = """1;
function CB = result_of(script_to_run)
  source(script_to_run);
  if iscell(CB), CB = cat(3, CB{:}); end
end
warning('off', 'all');
results = cell(1, %d);
for n = 1:numel(results)
  clear -global
  try, results{n} = double(full(result_of(sprintf('s%%d.m', n - 1)))); end
end
save('-v6', 'results.mat', 'results');
"""


def octave_results(paths):
    folder = paths[0].parent
    (folder / "driver.m").write_text(DRIVER % len(paths))
    subprocess.run(
        ["octave-cli", "-qf", "driver.m"], cwd=folder, check=True, capture_output=True, timeout=900
    )
    return [one if one.size else None for one in scipy.io.loadmat(folder / "results.mat")["results"][0]]


def python_results(paths):
    results = [None] * len(paths)
    for number, path in enumerate(paths):
        quiet = contextlib.redirect_stdout(io.StringIO())
        with contextlib.suppress(Exception), warnings.catch_warnings(action="ignore"), quiet:
            exec(path.read_text(), variables := {"__name__": "__main__"})
            results[number] = np.array(variables["CB"], complex)
    return results


def is_same(record, truth):
    """Only a reading that says that its energy is unknown may differ, by one factor."""
    found = record.codebook.codewords
    if truth.ndim != 3 or found.shape != (truth := truth.transpose(axes_of(record))).shape:
        return False
    factor = np.vdot(found, truth) / np.vdot(found, found) if "is unknown" in record.reading else 1
    return np.allclose(factor * found, truth, rtol=0, atol=1e-6 * abs(truth).max())


def axes_of(record):
    return (2, 0, 1) if "MATLAB" in record.reading else (0, 1, 2)


def compare(folder, language, seeds):
    """Counts of the scripts that ran, by outcome. Every other one is read by name, with its layout given."""
    compose, suffix, run, layout = {
        "matlab": (matlab_script, "m", octave_results, "KMJ"),
        "python": (python_script, "py", python_results, "JKM"),
    }[language]
    paths = [folder / f"s{number}.{suffix}" for number in range(len(seeds))]
    for seed, path in zip(seeds, paths, strict=True):
        path.write_text(compose(random.Random(seed)))
    counts, misread = collections.Counter(), []
    for number, (path, truth) in enumerate(zip(paths, run(paths), strict=True)):
        try:
            record = read_codebook(path, variable="CB" if number % 2 else None, layout=layout)
        except ScmaError:
            record = None
        if truth is None:
            counts["did not run"] += 1
        elif record is None:
            counts["refused"] += 1
        elif is_same(record, truth):
            counts["read"] += 1
        else:
            misread.append(f"{record.reading}\n{path.read_text()}")
    print(language, dict(counts), "misread:", len(misread))
    assert not misread, "\n\n".join(sorted(misread, key=len)[:12])
    return counts


LANGUAGES = [pytest.param("matlab", marks=needs_octave), "python"]


@pytest.mark.slow
@pytest.mark.parametrize("language", LANGUAGES)
def test_of_two_thousand_scripts_none_is_misread(tmp_path, language):
    counts = compare(tmp_path, language, range(2100))
    assert counts["read"] + counts["refused"] >= 2000
    assert counts["read"] >= 650 and counts["refused"] >= 200


def test_a_sample_of_python_scripts(tmp_path):
    assert compare(tmp_path, "python", range(-100, 0))["read"] >= 25
