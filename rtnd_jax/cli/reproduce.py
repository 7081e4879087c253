"""rtnd reproduce"""

from importlib import import_module
from typing import Annotated

import typer

from rtnd_jax.cli.cache import keep_compiled_programs
from rtnd_jax.cli.options import Json, option
from rtnd_jax.cli.output import print_table
from rtnd_jax.cli.waiting import waiting
from rtnd_jax.model.errors import check_option

PAPERS = ("garcia-archilla", "kermanshahi", "codina", "thesis")


def reproduce(
    papers: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[PAPER]...", help=f"{', '.join(PAPERS)}. By default, all."
        ),
    ] = None,
    quick: Annotated[
        bool, option("Run only the start of each experiment.", None, "--quick")
    ] = False,
    json: Json = False,
) -> None:
    """Rerun the papers' experiments, and print their figures beside ours."""
    from rtnd_jax.storage.files import to_json

    for paper in papers or []:
        check_option("paper", paper, PAPERS)
    keep_compiled_programs()
    found = {}
    for paper in papers or PAPERS:
        with waiting(f"rerunning {paper}"):
            found[paper] = list(
                import_module(f"rtnd_jax.papers.{paper.replace('-', '_')}").experiments(
                    quick
                )
            )
        for finding in [] if json else found[paper]:
            print_table(
                finding.columns,
                finding.rows,
                f"{paper}, {finding.title}\n{finding.remark}",
            )
    if json:
        print(
            to_json(
                {
                    paper: [finding._asdict() for finding in own]
                    for paper, own in found.items()
                }
            ),
            end="",
        )
