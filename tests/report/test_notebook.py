"""A fit in a real Jupyter kernel: the progress bar, and what a cell shows."""

import sys

import pytest

CELL = """
import epljax
from IPython.display import display
data = epljax.simulate([8, 4, 2, 1, 0.5], [0, 4, 1, 3, 2], n=20, seed=1, items=list("ABCD<"))
display(data)
epljax.fit(data, min_ess=20_000)
"""


@pytest.mark.long
def test_a_cell_shows_progress_and_then_html(tmp_path):
    pytest.importorskip("ipykernel")
    from jupyter_client import KernelManager

    manager = KernelManager(connection_file=str(tmp_path / "kernel.json"), ip="127.0.0.1")
    manager.kernel_spec.argv[0] = sys.executable
    manager.start_kernel()
    client, messages = manager.blocking_client(), []
    try:
        client.start_channels()
        client.wait_for_ready(timeout=120)
        reply = client.execute_interactive(CELL, output_hook=messages.append, timeout=300)
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)
    assert reply["content"]["status"] == "ok", reply["content"]

    def shown(kind):
        return [each["content"].get("data") for each in messages if each["msg_type"] == kind]

    assert not shown("stream")
    bar = [each["text/plain"] for each in shown("update_display_data")]
    assert bar[0] == "Compiling and searching" and not bar[-1]
    assert any(text.startswith("Sampling") for text in bar)
    assert "20 rankings of 5 items" in shown("display_data")[0]["text/html"]
    [result] = shown("execute_result")
    assert "<bdi>&lt;</bdi>" in result["text/html"] and "Standing" in result["text/plain"]
