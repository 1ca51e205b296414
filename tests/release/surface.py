"""What programs may rely on: names, arguments, keys, values, flags and result keys."""

import inspect
import json
import re
import tempfile
from pathlib import Path
from typing import Literal, get_args, get_origin

import typer

import testbed as tb
from testbed.cli.main import app
from testbed.core.components.aliases import usual_values
from testbed.core.components.builtins import BUILTINS
from testbed.core.components.catalogue import catalogue
from testbed.core.components.component import Component
from testbed.core.components.registry import component_class
from testbed.experiments.results.bjontegaard import Delta
from testbed.experiments.search.score import Score

INTERNAL = {
    "Link": "stages",
    "Media": "is_raw coded_as coded coded_digest times concealed assumed alpha",
    "PreparedLink": "planned_bits stages "
    "channel_met choices pilot watched display over timed_pilot rehearsal "
    "clean_trial",
    "Channel": "error_chain flip_chain soft_output symbol_bits at_code_rate information_rate "
    "loss_counts signal_map for_symbols",
    "Code": "suffix_clash fills trellis",
    "Codec": "output_signal works_with concealer_in_use file_sent "
    "chosen_qp model unmodelled auditor for_media receiver_name frame_encoder reference_frames",
    "Concealer": "library_options defers drafts draft looking_ahead",
    "Construction": "needs_picture",
    "Deblocker": "idle",
    "Decoder": "searches rule",
    "Feedback": "reference_frames",
    "Format": "display stated_matrix of_map",
    "Metric": "incremental any_depth",
    "Packets": "nbytes modulate",
    "Picture": "rebuilt whole time open_seams view shown shifts",
    "PowerPolicy": "idle steady_watts",
    "Protection": "forecast most_source_bits signal_map takes_prior",
    "ReceivedUnits": "preface",
    "Reception": "knows_packets",
    "SoftDecoder": "write_extrinsic",
    "Stream": "model places lag",
    "Transmission": "audit forecast survival ideal code_rate header_bits bits manifest",
    "Units": "nbytes cuts frame_starts preface splits frame_rows",
}
"""What the package's own modules share through public classes. The manual does not give it, and
no record holds it."""


def _internal(owner):
    bases = getattr(owner, "__mro__", ())
    return {name for base in bases for name in INTERNAL.get(base.__name__, "").split()}


def _public(names, owner):
    hidden = _internal(owner)
    return [name for name in names if not name.startswith(("_", "model_")) and name not in hidden]


def _default(parameter):
    if parameter.default is parameter.empty:
        return "required"
    return re.sub(r" at 0x\w+", "", repr(parameter.default))


def _arguments(function):
    try:
        parameters = inspect.signature(function).parameters
    except (TypeError, ValueError):
        return {}
    public = _public(parameters, function)
    return {
        p.name: {
            "place": place if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD) else None,
            "default": _default(p),
        }
        for place, p in enumerate(parameters.values())
        if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL) and p.name in public
    }


def _members(owner):
    ours = (c for c in owner.__mro__ if c.__module__.startswith("testbed") and c is not Component)
    names = (name for base in ours for name in (*vars(base), *inspect.get_annotations(base)))
    return {
        f"{owner.__name__}.{name}": _arguments(getattr(owner, name, None))
        for name in _public(names, owner)
    }


def _calls(returned):
    named = {name: getattr(tb, name) for name in tb.__all__}
    named |= {f"stages.{name}": getattr(tb.stages, name) for name in tb.stages.__all__}
    calls = {name: _arguments(item) for name, item in named.items()}
    for name, item in named.items():
        # A plugin must not come to need a method that it did not have to define.
        for method in sorted(getattr(item, "__abstractmethods__", ())):
            calls[name][f"{method}()"] = {"place": None, "default": "required"}
    for owner in [*named.values(), *map(type, returned)]:
        calls |= _members(owner) if isinstance(owner, type) else {}
    return calls


def _flags(command, path="testbed"):
    flags = {
        path: {
            name: {"place": None, "default": "required" if p.required else repr(p.default)}
            for p in command.params
            for name in p.opts
        }
    }
    for name, inner in getattr(command, "commands", {}).items():
        flags |= _flags(inner, f"{path} {name}")
    return flags


def _keys():
    return {
        f"{kind} {name}": {
            spelling: {"place": None, "default": key.default.replace("(required)", "required")}
            for key in entry.keys
            for spelling in key.spellings
        }
        for kind in BUILTINS
        for entry in catalogue(kind)
        for name in entry.spellings
    }


def _values():
    found = {}
    for kind, names in BUILTINS.items():
        for name in names:
            for key, field in component_class(kind, name).model_fields.items():
                listed = get_args(field.annotation) * (get_origin(field.annotation) is Literal)
                if values := [*listed, *usual_values(kind, name, key).values()]:
                    found[f"{kind} {name}:{key}"] = values
    return found


def surface():
    media = tb.load(next(iter(tb.load("camera")))[0][:32, :32].copy())
    link = {"channel": "radio", "metrics": "ssim,gbim"}
    prepared = tb.Link(**link).prepare(media)
    with tempfile.TemporaryDirectory() as folder:
        experiment = tb.Experiment(media=[media], trials=2, link=link, bpp=8)
        results = tb.run(experiment, folder, workers=1, report=False)
        results.export(path := Path(folder, "ranking.json"), "ranking")
        (row,), (ranking,) = results.rows(), json.loads(path.read_text("utf-8"))
    sent, code = tb.Link().encode(media), tb.design_code([2, 1, 1])
    codes = tb.compare_codes([2, 1, 1], ["rvlc"])
    answers = {
        "predict": tb.Link().predict(media),
        "explain": tb.explain(tb.Link(), media, flip=100),
        "best": tb.best(media, "clean", bpp=8, codec="jpeg", protection="none", trials=1),
        "encode": sent,
        "decode": tb.decode(sent.header, sent.bits),
    }
    figures = tb.analyze_code(code.words, [2, 1, 1])
    returned = [prepared, code, code.decode("0"), codes, figures, *answers.values()]
    return {
        "arguments": _calls(returned) | _flags(typer.main.get_command(app)) | _keys(),
        "results": {
            "send": [*prepared.run(2).to_dict()],
            "summary": [*prepared.summary],
            "compare": [*tb.compare(media, media)],
            "row": [*row],
            "experiment": [*tb.Experiment.model_fields],
            "prepared": _public(dir(prepared), type(prepared)),
            "trial": [*vars(prepared.trial(0))],
            "replay": [*vars(prepared.replay())],
            "encoded": _public(dir(sent), type(sent)),
            "bjontegaard": [*Delta("", "", "", Score(), "bpp", None, None, "").row()],
            "ranking": [*ranking],
            "code compare": [*codes.rows()[0]],
            **{command: [*answer.to_dict()] for command, answer in answers.items()},
            **_values(),
        },
    }
