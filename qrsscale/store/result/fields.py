"""What a finished record has to say, apart from its arrays."""

from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

from qrsscale.store.files import Place
from qrsscale.store.nodes import Node
from qrsscale.store.result.parts import Parts


class Entrant(NamedTuple):
    """A detector on its leads, or a fusion method, and the row of the batch that has its marks."""

    detector: str
    lead: str
    lead_index: int
    kind: str
    votes: bool
    batch: str
    tile_windows: int
    row: str
    is_network: bool = False


@dataclass(frozen=True, kw_only=True)
class Brief:
    """The part of a result that the tables need for each record apart."""

    key: str
    models_key: str
    row: dict[str, Any]  # of the table of records
    review: list[dict[str, Any]]  # its rows of that table
    events: dict[str, list[Any]]  # likewise, column by column
    versions: dict[str, str]  # of the software
    # A result without classes has neither.
    rhythms: dict[str, list[Any]] = field(default_factory=dict)  # its rows, column by column
    holter: dict[str, float] = field(default_factory=dict)  # its sums, but for those that are 0


@dataclass(frozen=True, kw_only=True)
class Result(Brief):
    inputs: dict[str, str]  # a key for each thing that it depends on
    settings: dict[str, Any]
    methods: dict[str, str]  # the version of each detector and method
    generation: str
    parts: dict[str, list[Any]]  # the version and the key of each
    description: dict[str, Any]  # the attributes of the record's group
    signals: str | None  # where the samples are, if not in the run folder
    signals_key: str
    n_samples: int
    speed: float
    leads: list[int]  # the chosen ones, as indexes into the stored
    entrants: list[Entrant]  # the consensus is first
    scores: dict[str, list[Any]]  # its rows, column by column
    checks: dict[str, Any]  # of the consensus against the manual beats
    conditions: dict[str, list[list[int]]]  # by the entrant's number
    doubt: list[float]  # how many of its beats the consensus expects to be false, and all of them
    cpu_s_per_hour: dict[str, float]

    def members(self, of: type[Brief] | None = None) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(of or Result)}

    def attributes(self) -> dict[str, Any]:
        return self.members() | {"entrants": [each._asdict() for each in self.entrants]}

    def arrays(self, node: Node, generation: Place | None) -> Parts:
        return Parts(node, generation, self.parts)
