"""What MkDocs generates: the API reference, and a page for each file outside docs/ that the manual links to.

The pages themselves stay plain Markdown, so that they also read on a git host.
"""

import json
import pkgutil
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import griffe
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[1]
API = re.compile(r"<!-- api: (\w+) -->")
OUTSIDE_LINK = re.compile(r"\]\(\.\./([^)#]+?)/?(?:#[^)]*)?\)")


def published_modules(module: griffe.Module) -> Iterator[griffe.Module]:
    """Yield the module and its submodules, if they have an `__all__`."""
    if module.exports:
        yield module
    for _, member in sorted(module.members.items()):
        if not member.is_alias and member.is_module:
            yield from published_modules(member)


def definition(module: griffe.Module, name: str) -> str:
    """Return the dotted path at which a published name is defined."""
    if member := module.members.get(name):
        return member.final_target.path if member.is_alias else member.path
    # The source does not show a name that only the module's __getattr__ provides, so it is imported.
    loaded = pkgutil.resolve_name(f"{module.path}:{name}")
    return f"{loaded.__module__}.{loaded.__qualname__}" if callable(loaded) else loaded.__name__


def directive(path: str, title: str, **options: Any) -> str:
    """Return the line that has mkdocstrings document the object at `path`."""
    return f"::: {path}\n    options: {json.dumps({'heading': title, 'toc_label': title, **options})}"


def api_reference(package: str) -> str:
    """Return the mkdocstrings directives for every published name of a package, each under its first module."""
    modules = {module.path: module for module in published_modules(griffe.load(package, search_paths=[ROOT]))}
    lines, seen = [], set(modules)
    for module in modules.values():
        paths = {name: definition(module, name) for name in sorted(map(str, module.exports), key=str.lower)}
        if paths := {name: path for name, path in paths.items() if path not in seen}:
            lines.append(directive(module.path, module.path, members=False, heading_level=2))
            lines += [directive(path, name) for name, path in paths.items()]
            seen.update(paths.values())
    return "\n\n".join(lines)


def source_pages(path: Path) -> Iterator[tuple[str, str]]:
    """Yield the address and the text of a page that shows a file, or of pages that list and show a folder's scripts."""
    name = path.relative_to(ROOT).as_posix()
    if path.is_dir():
        scripts = sorted(path.glob("*.py"))
        body = "\n".join(f"- [{script.name}]({path.name}/{script.name}.md)" for script in scripts)
        for script in scripts:
            yield from source_pages(script)
    else:
        body = f"````{path.suffix[1:]}\n{path.read_text(encoding='utf-8')}````"
    yield f"source/{name}.md", f"# `{name}`\n\n{body}\n"


def on_files(files: Files, config: Any) -> Files:
    """Add the pages of linked files. A link to a missing file gets none, and so fails a strict build."""
    linked = {ROOT / name for page in files.documentation_pages() for name in OUTSIDE_LINK.findall(page.content_string)}
    for address, text in dict(page for path in sorted(linked) if path.exists() for page in source_pages(path)).items():
        files.append(File.generated(config, address, content=text))
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    """Point the links that leave docs/ at their generated pages, and fill in the API reference."""
    if page.file.src_uri.startswith("source/"):
        return markdown
    return API.sub(lambda match: api_reference(match[1]), OUTSIDE_LINK.sub(r"](source/\1.md)", markdown))
