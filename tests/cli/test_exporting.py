import numpy as np

import tsjax


def test_the_printed_lines_call_the_file(cli, run_folder, load_file):
    result = cli("export", run_folder, "--out", "load.jax")
    assert "[batch, 24, 2]" in result.out
    assert "['load', 'price']" in result.out

    series = tsjax.read(load_file)
    scope = {"x": np.float32(series.values[None, -24:])}
    exec("\n".join(line[4:] for line in result.out.splitlines() if line.startswith("    ")), scope)
    expected = tsjax.forecast(tsjax.load(run_folder), series)["forecast"]
    np.testing.assert_allclose(scope["y"][0].T.ravel(), expected, rtol=1e-4)
    assert "already exists" in cli("export", run_folder, "--out", "load.jax").refusal()
