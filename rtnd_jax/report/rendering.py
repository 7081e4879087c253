"""Fills the HTML templates. Jinja2 escapes every value that is not marked as markup."""

from typing import Any

import jinja2

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("rtnd_jax.report"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
)
_TEMPLATES.policies["json.dumps_kwargs"] = {
    "allow_nan": False,
    "separators": (",", ":"),
}


def rendered(template: str, **values: Any) -> str:
    return _TEMPLATES.get_template(template).render(values)
