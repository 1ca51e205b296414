"""Every numeric argument of the public functions, and every number of an experiment."""

import inspect
from functools import partial

import pytest

import testbed as tb
from testbed.link.prepared import PreparedLink
from tests.bounds.hostile import HUGE, NUMBERS, TEXTS, number_types, refused

MADE_BY_US = ("Media", "Result", "Experiment")
CURVE = [0, 100, 400], [900, 100, 40]


def _functions():
    owners = [getattr(tb, name) for name in tb.__all__ if name not in MADE_BY_US]
    for owner in [*owners, PreparedLink]:
        if owner not in (tb.InputError, PreparedLink):
            yield owner.__name__, owner
        for name, member in vars(owner).items():
            if inspect.isfunction(member) and not name.startswith("_"):
                yield f"{owner.__name__}.{name}", member


ARGUMENTS = [
    (name, parameter.name)
    for name, function in _functions()
    for parameter in inspect.signature(function).parameters.values()
    if number_types(parameter.annotation) and name != "PreparedLink.watched"
]


@pytest.fixture(scope="module")
def calls(made, tmp_path_factory):
    """Each with arguments that work."""
    picture, link = tb.load(made / "small.png"), tb.Link(code="huffman", channel="bsc:ber=1e-3")
    prepared, results = link.prepare(picture), tb.open_results(made / "results")
    timed = tb.Link(code="huffman", channel="network:kbps=1000").prepare(tb.load("bunny", frames=2))
    code = {"words": ["0", "11", "101"], "probabilities": [2, 1, 1]}
    return {
        "Code": partial(tb.Code, code["words"]),
        "Code.decode": partial(tb.Code(**code).decode),
        "Code.encode": partial(tb.Code(**code).encode),
        "Code.spectrum": partial(tb.Code(**code).spectrum),
        "Code.to_bits": partial(tb.Code(**code).to_bits),
        "Link": partial(tb.Link),
        "Link.send": partial(link.send, picture),
        "PreparedLink.pilot": partial(prepared.pilot, number=0, seed=0),
        "PreparedLink.replay": partial(prepared.replay),
        "PreparedLink.run": partial(prepared.run, trials=1),
        "PreparedLink.rehearsal": partial(timed.rehearsal, seed=0),
        "PreparedLink.timed_pilot": partial(timed.timed_pilot, number=0, seed=0),
        "PreparedLink.timeline": partial(timed.timeline),
        "PreparedLink.trial": partial(prepared.trial, number=0),
        "Results.export": partial(results.export, made / "unused.tex", "ranking"),
        "Results.replay": partial(results.replay, point=1, trial=0),
        "Results.trials": partial(results.trials, point=1),
        "allocate_parity": partial(tb.allocate_parity, curve=CURVE, loss_counts=[1, 0], symbols=2),
        "allocate_rates": partial(tb.allocate_rates, curve=CURVE, options=[(8, 9, 0)], budget=90),
        "analyze_code": partial(tb.analyze_code, **code),
        "best": partial(tb.best, picture, "bsc:ber=1e-3", bpp=2),
        "compare_codes": partial(tb.compare_codes, probabilities=picture, codes=["huffman"]),
        "decode": partial(tb.decode, made / "sent.header", made / "sent.bits"),
        "design_code": partial(tb.design_code, code="huffman"),
        "exit_chart": partial(tb.exit_chart, "english", "huffman", channel="awgn:snr=1"),
        "explain": partial(tb.explain, link, picture),
        "fit": partial(tb.fit, link, picture, bpp=2),
        "load": partial(tb.load, made / "small.yuv", size=(16, 16)),
        "run": partial(tb.run, made / "small.toml", tmp_path_factory.mktemp("unused")),
        "simulate_code": partial(tb.simulate_code, **code, episodes=10),
    }


SHAPES = {
    "probabilities": lambda number: [[number, 1, 1]],
    "loss_counts": lambda number: [[number, 0]],
    "curve": lambda number: [([0, number], [9, 1]), ([0, 8], [number, 1])],
    "options": lambda number: [[(number, 9, 0)], [(8, number, 0)], [(8, 9, number)]],
    "size": lambda number: [(number, 16), (16, number)],
    "lost": lambda number: [number, [number]],
    "flip": lambda number: [number, [number]],
}
ANY_SIZE = ("seed", "number", "probabilities")


@pytest.mark.parametrize(("name", "argument"), ARGUMENTS)
@pytest.mark.filterwarnings("error")
def test_a_numeric_argument_has_bounds(name, argument, calls):
    others = {"bpp": None} if argument in ("bytes", "kbps", "ratio") else {}
    signed = name.startswith("PreparedLink") and argument in ANY_SIZE
    for number in [
        *NUMBERS[:-1],
        *[-1, -1e308] * (not signed),
        *[HUGE] * (argument not in ANY_SIZE),
    ]:
        for value in SHAPES.get(argument, lambda number: [number])(number):
            with refused():
                calls[name](**others, **{argument: value})


def test_any_digest_is_a_seed_and_a_table_may_give_floats(calls):
    send = calls["Link.send"]
    assert send(trials=3.0, seed=2**512).to_dict() == send(trials=3, seed=2**512).to_dict()
    assert calls["simulate_code"](seed=2**1024).episodes == 10
    with refused(naming="seed"):
        send(seed=1.5)


TOP_KEYS = [
    key for key, field in tb.Experiment.model_fields.items() if number_types(field.annotation)
]
PLACES = [
    *(f'media = "small.png"\n{key} = #' for key in [*TOP_KEYS, "bytes", "kbps", "ratio"]),
    *(f'media = {{ path = "small.yuv", {keys} }}' for keys in ("frames = #", "size = [#, 16]")),
    *(
        f'media = "small.png"\n[[links]]\n{line}'
        for line in (
            "bpp = #",
            "max_delay = #",
            "tune = { segment = [4, #] }",
            'channel = { name = "bsc", ber = [0.1, #] }',
            'codec = "dct:refresh=#"',
        )
    ),
]


@pytest.mark.parametrize("text", PLACES)
def test_a_number_in_an_experiment_file_has_bounds(text, made, tmp_path):
    for number in ["-1", str(HUGE), "0x" + "f" * 5000, *TEXTS]:
        (made / "bad.toml").write_text(text.replace("#", number))
        with refused(naming="bad.toml"):
            tb.run(made / "bad.toml", tmp_path, workers=1)


@pytest.mark.parametrize("key", [*TOP_KEYS, "bytes", "kbps", "ratio"])
def test_a_number_in_an_experiment_has_bounds(key, made, tmp_path):
    for number in [*NUMBERS, range(1, HUGE)]:
        with refused():
            tb.run(tb.Experiment(media=made / "small.png", **{key: number}), tmp_path, workers=1)


@pytest.mark.parametrize("values", [range(1, HUGE), [10**5000]], ids=["many", "long"])
@pytest.mark.parametrize("place", ["key", "tune", "metrics", "max_delay"])
def test_a_sweep_has_bounds(values, place, made, tmp_path):
    link = {
        "key": {"codec": {"name": "dct", "gop": values}},
        "tune": {"tune": {"segment": values}},
    }.get(place, {place: values})
    with refused():
        tb.run(tb.Experiment(media=made / "small.png", link=link), tmp_path, workers=1)


def test_the_largest_numbers_of_an_experiment_work(made, tmp_path):
    most = dict.fromkeys(["seed", "ci", "min_trials", "frames"], 2**63 - 1)
    link = {"code": "huffman", "channel": "bsc:ber=1e-3", "max_delay": 2**63 - 1}
    experiment = tb.Experiment(media=made / "small.png", trials=2, link=link, **most)
    (row,) = tb.run(experiment, tmp_path, workers=1, report=False).rows()
    assert (row["trials"], row["stopped"]) == (2, "trials")
