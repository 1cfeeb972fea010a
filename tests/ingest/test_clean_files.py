"""Clean files in layouts drawn at random give their contents back, with no setting and no warning.

`benchmarks/released_readers.py` reads thousands of the same kind, beside each released version.
"""

import pytest
from clean_files import clean_file
from reading import log, read, traffic

import tunnelef.pipelines as tunnelef


@pytest.mark.parametrize("first_seed", [0, 50, 100])
def test_the_truth_comes_back_in_silence(tmp_path, first_seed):
    for seed in range(first_seed, first_seed + 50):
        file, path = clean_file(seed), tmp_path / "log"
        path.write_bytes(file.content)
        found = read(path, (traffic if file.is_traffic else log)(file.column))
        assert (found.series(), found.warnings, found.aside) == (file.series, "", []), seed


def test_the_plan_that_inspect_prints_reads_the_same(tmp_path):
    for seed in range(150, 180):
        file, path = clean_file(seed), tmp_path / "log"
        path.write_bytes(file.content)
        shown = tunnelef.inspect(path)
        found = read(path, (traffic if file.is_traffic else log)(file.column, **shown["settings"]))
        assert (found.series(), found.warnings, shown["warnings"]) == (file.series, "", []), seed
