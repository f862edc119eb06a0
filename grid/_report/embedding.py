"""The report's page inside another program, where links to its files and sections would lead nowhere.

All of a user's text in the page is escaped, so these patterns can only match the template's own markup.
"""

import re

_LINKS = re.compile(r'<span class="links">(.*?)</span>', re.DOTALL)


def for_a_notebook(page: str) -> str:
    """Return the page's style and content, without its links."""
    style, main = (
        page[page.index(f"<{tag}") : page.index(f"</{tag}>")] + f"</{tag}>" for tag in ("style", "main")
    )
    return style + re.sub(r'<nav>.*?</nav>| id="(tables|figures|setup)"(?=>)', "", _LINKS.sub("", main))


def for_mlflow(page: str) -> str:
    """Adapt the page to MLflow's pane, which is a sandbox without an address.

    A link within the page becomes a label, which still scrolls to its input. A link to a file becomes that
    artifact's name.
    """

    def names(links: re.Match[str]) -> str:
        return f'<span class="links">Artifacts: {", ".join(re.findall(r"href=.([^>]+).>", links[1]))}</span>'

    page = re.sub(r'<a href="#(\w+)">(.*?)</a>', r'<label for="\1">\2</label>', _LINKS.sub(names, page))
    return re.sub(r'<h2 id="(\w+)">', r'<h2><input id="\1" type="radio" name="section" tabindex="-1">', page)
