"""Build the manual as a site, in build/site. Any broken link or docstring fails the build.

The pages stay plain Markdown that reads well in the repository. This gathers them in build/pages,
adds a page for each tutorial and each public name, and runs Sphinx on that folder.
"""

import argparse
import re
import shutil
import sys
from pathlib import Path

from reference import write_reference
from sphinx.cmd.build import build_main

from tutorials import tutorial_page

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]
LINK = re.compile(r"\[([^][]*)\]\(([\w./-]+)(#[\w-]+|)\)")


def on_site(path: Path) -> Path:
    """Return where a file of the repository stands among the pages."""
    path = path.relative_to(ROOT)
    if path.name == "README.md":
        return path.with_name("index.md")
    return path.with_suffix(".md") if path.match("tutorials/*.py") else path


def write_page(source: Path, text: str, pages: Path) -> None:
    """Write a page, and bring along the pictures and other files that it links to."""

    def follow(link: re.Match[str]) -> str:
        words, path, anchor = link.groups()
        target = (source.parent / path).resolve()
        if not (target.exists() and target.is_relative_to(ROOT)):
            return link[0]  # Sphinx reports it.
        if target.is_dir():
            return words
        place = pages / on_site(target)
        if place.suffix != ".md":
            place.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(target, place)
        return f"[{words}]({path.removesuffix(target.name)}{place.name}{anchor})"

    page = pages / on_site(source)
    page.parent.mkdir(parents=True, exist_ok=True)
    page.write_text(LINK.sub(follow, text), encoding="utf-8")


def menu(entries: list[str], caption: str) -> str:
    """Write a part of the side bar."""
    return "\n".join(
        ["", "```{toctree}", ":hidden:", f":caption: {caption}", "", *entries, "```\n"]
    )


def front_page(readme: str) -> str:
    """Make the side bar from the README's tables of pages, each under its first heading."""
    for caption, rows in re.findall(r"(?m)^\| (.+?) \|.*\n\| --- .*\n((?:\| \[.*\n)+)", readme):
        pages = re.findall(r"(?m)^\| \[(.+?)\]\((.+?\.md)\)", rows)
        entries = [f"{title} <{on_site(ROOT / path).as_posix()}>" for title, path in pages]
        readme += menu(entries, caption.capitalize())
    return readme + menu(["reference/index"], "Library")


def gather(pages: Path, *, run_tutorials: bool) -> None:
    """Write every page."""
    scripts = sorted((ROOT / "tutorials").glob("*.py"))
    for source in [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md"), *ROOT.glob("tutorials/*.md")]:
        text = source.read_text(encoding="utf-8")
        if source == ROOT / "README.md":
            text = front_page(text)
        elif source.name == "README.md":
            text += menu([script.stem for script in scripts], "Tutorials")
        write_page(source, text, pages)
    for script in scripts:
        print(f"{'running' if run_tutorials else 'reading'} {script.name}", flush=True)
        text = tutorial_page(script, pages / "tutorials" / script.stem, run=run_tutorials)
        write_page(script, text, pages)
    write_reference(pages / "reference")


def main() -> int:
    """Build, and return the exit status."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="leave out the tutorials' output")
    pages, site = ROOT / "build" / "pages", ROOT / "build" / "site"
    run_tutorials = not parser.parse_args().quick
    for folder in (pages, site):
        shutil.rmtree(folder, ignore_errors=True)
    gather(pages, run_tutorials=run_tutorials)
    options = [
        "--quiet",
        "--fail-on-warning",
        "--conf-dir",
        HERE,
        "--doctree-dir",
        pages / ".trees",
    ]
    status = build_main(list(map(str, [*options, pages, site])))
    print("The build failed." if status else f"Open {site / 'index.html'}")
    return status


if __name__ == "__main__":
    sys.exit(main())
