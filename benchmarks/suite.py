"""The sections, each as the processes that it runs in."""

from collections.abc import Callable, Iterator

from .findings import Findings
from .isolation import isolated
from .options import Options


def throughput(options: Options) -> Iterator[Findings]:
    for row in options.rows:
        yield isolated("sections.throughput:measure", options, row)


SECTIONS: dict[str, Callable[[Options], Iterator[Findings]]] = {"throughput": throughput}
DEFAULT_SECTIONS = tuple(SECTIONS)
