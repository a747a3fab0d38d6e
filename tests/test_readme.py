import re
from pathlib import Path

ROOT = Path(__file__).parents[1]


def test_the_library_example_prints_what_the_readme_says(capsys):
    readme = (ROOT / "README.md").read_text()
    code, output = re.search(r"```python\n(.*?)```\s*```text\n(.*?)```", readme, re.S).groups()
    exec(code, {})
    assert capsys.readouterr().out == output
