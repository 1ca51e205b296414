"""What an experiment asks for, from a TOML file or from Python."""

from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from testbed.core import notices
from testbed.core.bits.symbol_source import MOST_SYMBOLS
from testbed.core.bounds import MAX_COUNT, MAX_TRIALS
from testbed.core.components.component import Ratio
from testbed.core.errors import InputError, excerpt, unknown
from testbed.experiments.define.toml_text import Place, line_of, read_toml

MAX_POINTS = 10_000

SWEPT = (list, tuple, range, np.ndarray)
"""The types whose items an experiment sweeps over."""


def as_list(value: Any) -> list[Any]:
    if isinstance(value, range) and value[MAX_POINTS:]:
        raise InputError(f"{excerpt(value)} has over {MAX_POINTS:,} values.")
    if isinstance(value, np.ndarray):
        return as_list(value.tolist())
    return list(value) if isinstance(value, SWEPT) else [value]


def _media_list(value: Any) -> list[Any]:
    is_picture = isinstance(value, np.ndarray) and value.ndim > 1
    return [value] if is_picture else as_list(value)


def _no_truth_value(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("it should be a number")
    return value


_Number = BeforeValidator(_no_truth_value)
_OneOrMore = BeforeValidator(as_list)
Budget = Annotated[Ratio, _Number, Field(gt=0, le=1000, allow_inf_nan=False)]


class _KeyRefused(InputError):
    def __init__(self, key: str, message: str) -> None:
        super().__init__(message)
        self.key = key


class Experiment(BaseModel):
    """A description of an experiment: its media, its links, and how many trials to run.

    The arguments are the keys of an experiment file, and `testbed.run` runs it. A point is one link
    on one still or clip.

    Args:
        media: The samples, files or sets of pictures to send.
        link: The options that all links share, as for `Link`. A list of values sweeps an option or
            a key.
        links: The links to compare, each with its own options and an optional `label`.
        trials, seed: The number of trials for each point, and the seed of their noise.
        ci, min_trials: Stop a point once its 95 % interval is reliable and within ± `ci` dB, but
            not before `min_trials` trials.
        bpp, bytes, kbps, ratio: The budget, which counts headers and parity. Give one of them: bits
            per luma pixel, bytes, kbit/s of a clip, or complex channel symbols per source sample,
            such as "1/16". A list sweeps it.
        frames: How many frames of each clip to send.
        symbols, errors: For a source of symbols, the symbols in each trial, and the number of
            trials with errors at which a point stops.
        metrics: The scores to compute, such as "psnr,ssim".
        plugins: Python files that define your own stages.
        audit: Whether to count the damage at each stage, which takes time.
        predict, study: Whether to add the model's prediction, or the study of the codes'
            properties, to the report.
        title, versus: The report's question, and the pairs of labels that answer it. A third item
            after a pair gives the words that open its sentence.
        x: The x axis, such as "codec.qp" or "bpp". By default it is the channel's most swept key.
        rank: The key of the score that ranks the links.
        curves: Files of outside results to draw beside the measured ones.
        anchor: The link that BD-rates are measured against.

    >>> experiment = Experiment(
    ...     media=["camera"],
    ...     trials=200,
    ...     link={"code": ["huffman", "rvlc"], "channel": {"name": "bsc", "ber": [1e-4, 1e-3]}},
    ... )
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    media: Annotated[list[Any], BeforeValidator(_media_list), Field(min_length=1)]
    link: dict[str, Any] = {}
    links: Annotated[list[dict[str, Any]], _OneOrMore] = []
    trials: Annotated[int, _Number, Field(ge=1, le=MAX_TRIALS)] = 100
    seed: Annotated[int, _Number, Field(ge=0, le=MAX_COUNT)] = 0
    ci: Annotated[float, _Number, Field(gt=0, le=1e19)] | None = None
    min_trials: Annotated[int, _Number, Field(ge=2, le=MAX_COUNT)] = 50
    bpp: Annotated[list[Budget], _OneOrMore] = []
    bytes: Annotated[list[Any], _OneOrMore] = []
    kbps: Annotated[list[Any], _OneOrMore] = []
    ratio: Annotated[list[Any], _OneOrMore] = []
    frames: Annotated[int, _Number, Field(ge=1, le=MAX_COUNT)] | None = None
    symbols: Annotated[int, _Number, Field(ge=1, le=MOST_SYMBOLS)] | None = None
    errors: Annotated[int, _Number, Field(ge=1, le=MAX_TRIALS)] | None = None
    metrics: Any = None
    plugins: Annotated[list[Path], _OneOrMore] = []
    audit: bool = True
    predict: bool = False
    study: bool = False
    title: str = ""
    x: str | None = None
    rank: str = "psnr_yuv"
    versus: list[Annotated[tuple[str, ...], Field(min_length=2, max_length=3)]] = []
    curves: Annotated[list[Path], _OneOrMore] = []
    anchor: str | None = None

    _file: Path | None = None
    _text: str = ""
    _notes: tuple[str, ...] = ()

    def __init__(self, **keys: Any) -> None:
        fields = type(self).model_fields
        for key in keys:
            if key not in fields:
                raise _KeyRefused(key, _unknown_key(key))
        try:
            super().__init__(**keys)
        except ValidationError as error:
            problem = error.errors()[0]
            key = str(problem["loc"][0])
            if problem["type"] == "missing":
                message = 'The experiment names no media. Add, say, media = "camera" at the top.'
                raise _KeyRefused(key, message) from None
            reason = problem["msg"].replace("Value error, ", "").replace("Input", "it")
            raise _KeyRefused(key, f"{key} = {excerpt(keys[key])} is refused: {reason}.") from None

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        """Read an experiment file. The paths in it are relative to its folder."""
        file = Path(path)
        with notices.gathered() as notes:
            keys, text = read_toml(file, cls.model_fields)
        try:
            if "self" in keys:
                raise _KeyRefused("self", _unknown_key("self"))
            experiment = cls(**keys)
        except _KeyRefused as error:
            raise InputError(f"{_in_file(file, text, (error.key,))}: {error}") from None
        experiment._file, experiment._text, experiment._notes = file.absolute(), text, tuple(notes)
        return experiment

    def replace(self, **keys: Any) -> Self:
        """Return a copy with other values for some keys, as in `replace(trials=10)`."""
        copy = type(self)(**{**dict(self), **keys})
        copy._file, copy._text, copy._notes = self._file, self._text, self._notes
        return copy


def _unknown_key(key: str) -> str:
    from testbed.experiments.define.specs import link_options

    if key in (*link_options(), "design"):
        return f"'{key}' is an option of the link: put it under [link]."
    return str(unknown("key", key, Experiment.model_fields))


def _in_file(file: Path, text: str, place: Place) -> str:
    line = line_of(text, place)
    return f"{file.name}, line {line}" if line else file.name


def source_of(experiment: Experiment) -> Path | None:
    return experiment._file


def notes_on_source(experiment: Experiment) -> tuple[str, ...]:
    return experiment._notes


@contextmanager
def blame(experiment: Experiment, *place: str | int) -> Iterator[None]:
    """Prefix an `InputError` with the place in the experiment where the mistake is."""
    try:
        yield
    except InputError as error:
        steps = (f" {step + 1}" if isinstance(step, int) else f", {step}" for step in place)
        where = "".join(steps).removeprefix(", ")
        if experiment._file:
            where = f"{_in_file(experiment._file, experiment._text, place)} ({where})"
        raise InputError(f"{where}: {error}") from error.__cause__
