import re

from tests.processes import ROOT, l8dask, python

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_the_demo_and_then_the_example(tmp_path):
    done = l8dask("demo", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert all(word in done.stdout for word in ("simulated", "nominal"))
    (example,) = re.findall(r"```python\n(.*?)```", PAGES[0].read_text(), re.DOTALL)
    done = python("-c", example, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    for picture in ("l8dask-demo/true-colour.png", "false-colour.png"):
        assert (tmp_path / picture).stat().st_size > 100_000
    assert len(list(tmp_path.glob("products/LC08_L1GT_038027_*/*.TIF"))) == 17


def test_the_manual_s_links_lead_somewhere():
    for page in PAGES:
        for target, anchor in re.findall(r"\]\((?!http)([^)#]+)#?([^)]*)\)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name}: {target}"
            if anchor:
                assert f"# {anchor.replace('-', ' ')}\n" in (page.parent / target).read_text().lower()
