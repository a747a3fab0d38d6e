"""The manual's links lead somewhere, and the README leads to every page."""

import re
from collections import Counter
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
README = ROOT / "README.md"
PAGES = sorted(ROOT.glob("docs/*.md"))
DEPLOYED = sorted(
    path
    for path in ROOT.glob("deploy/**/*")
    if path.suffix in {".md", ".yml", ".yaml", ".json", ".conf", ".toml", ".service"}
)


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text(encoding="utf-8"), flags=re.S | re.M)


def anchors(page):
    """The headings' anchors as GitHub makes them, with repeats numbered."""
    slugs = Counter(
        re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-")
        for heading in re.findall(r"^#+ (.*)", prose(page), re.M)
    )
    return {f"{slug}-{n}" if n else slug for slug, count in slugs.items() for n in range(count)}


def links(path):
    """Each relative link's file and anchor. Settings name a page from the repository's root."""
    if path.suffix != ".md":
        found = re.findall(r"(docs/[\w-]+\.md)(?:#([\w-]+))?", path.read_text(encoding="utf-8"))
        return [(ROOT / name, anchor) for name, anchor in found]
    found = re.findall(r"\]\((?!\w+:)([^)#]*)#?([^)]*)\)", prose(path))
    return [((path.parent / name).resolve() if name else path, anchor) for name, anchor in found]


@pytest.mark.parametrize(
    "path", [README, *PAGES, *DEPLOYED], ids=lambda path: str(path.relative_to(ROOT))
)
def test_every_link_and_anchor_resolves(path):
    broken = [
        f"{target.name}#{anchor}"
        for target, anchor in links(path)
        if not target.exists() or (anchor and anchor not in anchors(target))
    ]
    assert broken == []


def test_the_readme_links_to_every_page():
    assert set(PAGES) - {target for target, _ in links(README)} == set()
