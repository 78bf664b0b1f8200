import re
import shutil

from tests.processes import ROOT, python

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_the_example(flown, tmp_path):
    # A shorter flight stands in for the demo's, which `.ci/run` runs itself.
    shutil.copytree(flown[0], tmp_path / "l8dask-demo" / "mission-data")
    (example,) = re.findall(r"```python\n(.*?)```", PAGES[0].read_text(), re.DOTALL)
    done = python("-c", example, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "false-colour.png").stat().st_size > 30_000
    assert len(list(tmp_path.glob("products/LC08_L1GT_038027_*/*.TIF"))) == 17


def test_the_manual_s_links_lead_somewhere():
    for page in PAGES:
        for target, anchor in re.findall(r"\]\((?!http)([^)#]+)#?([^)]*)\)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name}: {target}"
            if anchor:
                assert f"# {anchor.replace('-', ' ')}\n" in (page.parent / target).read_text().lower()
