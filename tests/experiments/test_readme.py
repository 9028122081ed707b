"""The README's headline figures are those of the stored results."""

from benchmarks import tasks
from docs.tools import blocks, readme


def test_the_readme_has_the_stored_figures():
    block = f"<!-- figures -->\n{readme.figures()}<!-- end -->"
    page = (blocks.ROOT / "README.md").read_text(encoding="utf-8")
    assert block in page, "Run python docs/tools/readme.py"


def test_tasks_appear_once_they_have_results(tmp_path, monkeypatch):
    monkeypatch.setattr(tasks, "TABLE", tmp_path / "tasks.csv")
    assert "pretrained" not in readme.figures()
    tasks.TABLE.write_text(
        "task,group,anchor,mase,peer_mase,loss,peer_loss\n"
        "a,many,TiRex,2,1,1,1\nb,many,TiRex,8,1,1,4\nc,known,Chronos-2,3,2,1,4\n"
    )
    figures = readme.figures()
    assert "| 2 panels of many short series | TiRex | 4.00 | 0.50 |" in figures
    assert "| 1 data sets with known inputs | Chronos-2 | 1.50 | 0.25 |" in figures
