import re
from pathlib import Path

from nightcurve import api
from tests.reference_page import FINDINGS_PAGE, PAGE, findings_page, page

ROOT = Path(__file__).parents[1]


def test_the_reference_page_is_current():
    assert PAGE.read_text() == page(), "run: python -m tests.reference_page"
    assert FINDINGS_PAGE.read_text() == findings_page(), "run: python -m tests.reference_page"


def test_links_lead_somewhere_and_the_readme_lists_every_page():
    pages = sorted((ROOT / "docs").glob("*.md"))
    for path in (ROOT / "README.md", *pages):
        for target in re.findall(r"\]\((?!http)([^)#]+)", path.read_text()):
            assert (path.parent / target).exists(), (path.name, target)
    readme = (ROOT / "README.md").read_text()
    assert [path.name for path in pages if f"docs/{path.name}" not in readme] == []


def test_the_api_page_names_all_that_is_public():
    text = (ROOT / "docs/api.md").read_text()
    assert [name for name in api.__all__ if f"`{name}" not in text] == []
