"""Fill a template. Everything is escaped unless it is one of our own assets."""

import re
from functools import cache
from importlib.resources import files
from typing import Any

import jinja2
from markupsafe import Markup

from fleetline.model.text import amount, counted
from fleetline.version import __version__


def render(template: str, package: str = __package__, /, **values: Any) -> str:
    """Fill a template from the `assets` folder of `package`. It may use the report's assets too."""
    return _environment(package).get_template(template).render(**values)


@cache
def _environment(package: str) -> jinja2.Environment:
    """Return the Jinja environment, with the filters and assets that the templates use."""
    loader = jinja2.ChoiceLoader(
        [jinja2.PackageLoader(name, "assets") for name in (package, __package__)]
    )
    environment = jinja2.Environment(
        loader=loader,
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"amount": amount, "counted": counted}
    environment.globals |= {
        "asset": lambda name: Markup(loader.get_source(environment, name)[0]),
        "plotly": _plotly,
        "leaflet": _leaflet,
        "version": __version__,
    }
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment


def _plotly() -> Markup:
    from plotly.offline import get_plotlyjs

    return Markup(get_plotlyjs())


def _leaflet(name: str) -> Markup:
    """Return a Leaflet file without its links to images and a source map, which are not there."""
    text = files("xstatic.pkg.leaflet").joinpath("data", name).read_text(encoding="utf-8")
    text = re.sub(r"background-image: url\(images/.*|//# sourceMappingURL=.*", "", text)
    if name.endswith(".js"):
        # The licence must go with every copy, and the package that holds Leaflet lacks its text.
        licence = files(__package__).joinpath("assets", "leaflet_licence.txt").read_text("utf-8")
        text = f"/* Leaflet's licence:\n\n{licence}*/\n{text}"
    return Markup(text)
