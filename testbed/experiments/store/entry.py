"""A point as the store lists it: all that results need to know, and no live objects."""

import json
from dataclasses import asdict, dataclass, field
from typing import Any, Self

from testbed.core.components.aliases import as_usual
from testbed.core.components.builtins import BUILTINS
from testbed.core.components.spec import format_spec, parse_spec
from testbed.experiments.store.stopping import Rule


@dataclass(frozen=True)
class PictureSet:
    """Separate pictures that are reported as their mean."""

    name: str
    digest: str
    """A hash of the pictures' names and samples."""
    size: int


@dataclass(frozen=True)
class Entry:
    """One link, on one medium."""

    key: str
    """The hash of all that decides its trials."""
    label: str
    """What the user called the link, or nothing."""
    media: str
    media_digest: str
    media_source: dict[str, Any] | None
    """The arguments that load it again; None if it was made in memory."""
    folder: str
    """The folder that its paths are relative to; empty if it reads no file."""
    plugins: list[str]
    files: list[str]
    """The paths of its plugins, and of the files that its keys name."""
    specs: dict[str, list[str]]
    """Each option's components: one, or the stages of a chain. Options that the codec ignores
    are left out, and so is the key that the budget decides."""
    values: dict[str, float]
    """Every numeric key, by names such as `channel.ber`."""
    budget: float | None
    """The budget in `budget_unit`, if the experiment set one."""
    seed: int
    rule: Rule
    stopped: str | None = None
    """`trials`, `ci`, `errors` or `failed`; None until it has ended."""
    error: str | None = None
    rate_key: str | None = None
    """The key that sets the codec's rate. Stores of version 1 do not name it."""
    notes: list[str] = field(default_factory=list)
    """Notes on anything that was ignored, converted or assumed."""
    budget_unit: str = "bpp"
    budget_bpp: float | None = None
    """The budget in bits per pixel, if it was given in another unit and the link is known."""
    picture_set: PictureSet | None = None
    """The set that its medium is a picture of."""
    terms: list[str] = field(default_factory=list)
    """The aliases in which its link was typed, which its name keeps."""
    symbols: int | None = None
    """The symbols in a block, if the medium is a source of symbols."""

    @property
    def whole_name(self) -> str:
        """The name of its set if it has one, and otherwise of its medium."""
        return self.picture_set.name if self.picture_set else self.media

    @property
    def whole_digest(self) -> str:
        return self.picture_set.digest if self.picture_set else self.media_digest

    def as_typed(self) -> dict[str, str]:
        """Each option's spec, in the user's own spelling."""

        def typed(option: str, spec: str) -> str:
            if not self.terms or option not in BUILTINS:
                return spec
            name, keys = parse_spec(spec)
            return format_spec(name, as_usual(option, name, keys, self.terms))

        specs = self.specs.items()
        return {option: " + ".join(typed(option, s) for s in parts) for option, parts in specs}

    def brief(self) -> str:
        """Return a short description, enough to find the point in the experiment."""
        defaults = ("none", "auto", "clean")
        options = (parts for option, parts in self.specs.items() if option != "metrics")
        specs = (spec for parts in options for spec in parts if spec not in defaults)
        return f"{self.label or ', '.join(specs)} on {self.media}"

    def to_json(self) -> str:
        fields = asdict(self)
        if self.symbols is None:  # so that earlier releases can still read experiments on pictures
            del fields["symbols"], fields["rule"]["errors"]
        return json.dumps(fields)

    @classmethod
    def from_json(cls, text: str) -> Self:
        fields = json.loads(text)
        whole = fields.get("picture_set") and PictureSet(**fields["picture_set"])
        return cls(**{**fields, "rule": Rule(**fields["rule"]), "picture_set": whole})
