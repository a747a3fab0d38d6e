import re


def test_the_demo_finds_the_damaged_storey_and_leaves_no_files(structwatch, tmp_path):
    result = structwatch("demo", "--seconds", 27, cwd=tmp_path)
    story = ["page: http://127.0.0.1:", "within 2%", "baseline is learnt", "storey 3", "ALARM"]
    assert re.search(".*".join(story), result.stdout, re.DOTALL), result.stdout
    assert re.findall(r"ALARM stiffness_loss: (\w+)", result.stdout) == ["storey3"]
    assert result.stderr == ""
    assert list(tmp_path.iterdir()) == []
