"""`testbed code`: design, analyse and compare entropy codes."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from testbed.cli.code_text import print_notes, print_table, property_rows
from testbed.cli.console import (
    AsJson,
    LineWidth,
    PluginFiles,
    load_plugins,
    note,
    print_json,
    progress,
)
from testbed.cli.picture_codes import is_picture, picture_code, print_ranking, ranked_codes
from testbed.core import notices
from testbed.core.errors import InputError

if TYPE_CHECKING:
    from testbed.core.bits.code import Code
    from testbed.core.bits.sources import Source
    from testbed.core.stages import Construction

_STANDARD_WORDS = {"mpeg4": 170, "h263": 127}
"""How many are analysed: all of MPEG-4's, and H.263's for vector differences of up to 63."""

app = typer.Typer(
    help="Design, analyse and compare entropy codes.\n\n"
    "\b\nExample:\n  testbed code compare english --code huffman --code rvlc",
    no_args_is_help=True,
)


def _of_link(stage: str) -> Any:
    return typer.Option(metavar="SPEC", help=f"For a picture, choose {stage}, as in `send`.")


CodecSpec = Annotated[str | None, _of_link("the codec")]
DecoderSpec = Annotated[str | None, _of_link("the decoder")]
ProtectionSpec = Annotated[str | None, _of_link("the protection")]
ConcealSpec = Annotated[str | None, _of_link("the concealment")]

SourceName = Annotated[
    str | None,
    typer.Argument(
        metavar="[SOURCE.csv | english]",
        help="Name a CSV file with the columns symbol and probability (or counts), english "
        "for the letters of English, or a still or clip.",
        show_default=False,
    ),
]
BytesFile = Annotated[
    Path | None,
    typer.Option(
        "--bytes", metavar="FILE", help="Take the bytes of this file as the source's symbols."
    ),
]
ChannelSpec = Annotated[
    list[str] | None,
    typer.Option(
        "--channel",
        metavar="SPEC",
        help="Choose the channel, such as bsc:ber=1e-3 or burst:ber=1e-3,length=8. Without "
        "it, the error model assumes exactly one wrong bit.",
    ),
]
PlotFile = Annotated[
    Path | None,
    typer.Option(
        "--plot",
        metavar="FILE",
        help="Plot the error model against the bit error rate, in a .png, .svg or .pdf file.",
    ),
]


@app.command()
def design(
    source: SourceName = None,
    bytes_file: BytesFile = None,
    code: Annotated[
        str,
        typer.Option(
            metavar="SPEC",
            help="Choose how the code is made, such as huffman. `testbed list code` shows every "
            "way.",
        ),
    ] = "rvlc",
    partition: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="For a picture, design the code of this partition, such as dc or motion.  "
            "[default: ac]",
        ),
    ] = None,
    codec: CodecSpec = None,
    decoder: DecoderSpec = None,
    protection: ProtectionSpec = None,
    channel: Annotated[list[str] | None, _of_link("the channel")] = None,
    conceal: ConcealSpec = None,
    output: Annotated[
        Path | None,
        typer.Option(
            "-o", "--output", metavar="TABLE.csv", help="Save the code's table in this file."
        ),
    ] = None,
    plugin: PluginFiles = None,
    as_json: AsJson = False,
) -> None:
    """Make a code for a source, and show its words and properties.

    If the source is a still or clip, it shows the code that the codec dct uses for one partition.

    \b
    Example:
      testbed code design english --code rvlc:distance=2 -o english.csv
    """
    from testbed.core.bits.sources import write_table
    from testbed.entropy.lab import design_code

    load_plugins(plugin)
    picture = is_picture(source) and not bytes_file
    method = _construction(code, thorough=not picture)
    _protect(output, [source, bytes_file, *(plugin or ())], [method])
    link = {"codec": codec, "decoder": decoder, "protection": protection}
    link = {k: v for k, v in {**link, "channel": channel, "conceal": conceal}.items() if v}  # type: ignore[misc]
    notes: list[str] = []
    if source and picture:
        symbols, designed = picture_code(source, partition or "ac", code=method, **link)
    elif link or partition:
        raise InputError(f"--{next(iter(link), 'partition')} needs a picture as the source.")
    else:
        symbols, notes = _read_source(source, bytes_file)
        designed = design_code(symbols.probabilities, method)
    facts = {"code": str(method), **_properties(designed, symbols), "optimal": designed.optimal}
    notes += method.remarks()
    if output:
        write_table(output, symbols, designed.words)
    if as_json:
        words = dict(zip(symbols.symbols, designed.words, strict=True))
        print_json({**facts, "codewords": words, "notes": notes})
        return
    rows = zip(symbols.symbols, symbols.probabilities, designed.words, strict=True)
    print_table([("Symbol", "Probability", "Codeword"), *rows])
    print()
    print_table([("Code", str(method)), *property_rows(facts)])
    print_notes(notes)


def _table_or_standard(table: Path, notes: list[str]) -> tuple["Source", "Code"]:
    from testbed.core.bits.code import Code
    from testbed.core.bits.sources import Source, read_table
    from testbed.core.components.registry import build
    from testbed.core.stages import Construction

    size = _STANDARD_WORDS.get(str(table).partition(":")[0])
    if not size or table.exists():
        return read_table(table)
    words = build(Construction, str(table)).design([1 / size] * size).words
    weights = [0.5 ** len(word) for word in words]
    shares = tuple(weight / sum(weights) for weight in weights)
    notes.append(
        f"The {len(words)} words of '{table}' are taken to have the probabilities that their "
        "lengths imply. For a real source, write a table with "
        f"`testbed code design SOURCE --code {table} -o TABLE.csv`."
    )
    return Source(tuple(map(str, range(len(words)))), shares), Code(words, probabilities=shares)


@app.command()
def analyze(
    table: Annotated[
        Path,
        typer.Argument(
            metavar="TABLE.csv",
            help="Name a CSV file with the columns symbol, probability and codeword, or a "
            "standard's table: mpeg4 or h263.",
        ),
    ],
    channel: ChannelSpec = None,
    simulate: Annotated[
        int | None,
        typer.Option(
            metavar="EPISODES",
            help="Check the figures by simulating this many episodes. An episode runs from a bit "
            "error until the decoder detects it or is back in step.",
        ),
    ] = None,
    seed: Annotated[
        int,
        typer.Option(
            metavar="S", help="Seed the simulation. The same seed gives the same episodes."
        ),
    ] = 0,
    states: Annotated[
        bool,
        typer.Option(
            "--states", help="Also list where in the code's tree a damaged word leaves the decoder."
        ),
    ] = False,
    spectrum: Annotated[
        bool, typer.Option("--spectrum", help="Also list the code's distance spectrum.")
    ] = False,
    plot: PlotFile = None,
    as_json: AsJson = False,
) -> None:
    """Work out how soon a code detects an error or resynchronises.

    In the result, p_detect is the chance that the decoder meets an invalid word, p_sync that it
    gets back in step, and p_never that it does neither. The keys l_ and bits_ give the mean words
    and bits until then.

    \b
    Example:
      testbed code analyze english.csv --channel bsc:ber=0.01
    """
    from testbed.entropy.lab import model_facts, simulate_code, tree_states

    spec = _one_channel(channel)
    _check_plot(plot, [table], [])
    with notices.gathered() as notes:
        source, code = _table_or_standard(table, notes)
    facts = {**_properties(code, source), "channel": spec or "single error"}
    facts |= model_facts(code, source.probabilities, spec)
    columns: dict[str, Mapping[str, object]] = {}
    directions = {"Forwards": False, "Backwards": True} if code.reversible else {"Forwards": False}
    for title, backward in directions.items():
        figures = facts["backward"] if backward else facts
        columns[title] = figures
        if simulate is not None:
            run = simulate_code(
                code.words,
                source.probabilities,
                spec,
                backward=backward,
                episodes=simulate,
                seed=seed,
            )
            measured, widths = asdict(run.figures), asdict(run.half_widths)
            intervals = {f"{key}_ci": width for key, width in widths.items()}
            figures["simulation"] = {"episodes": simulate, **measured, **intervals}
            columns[f"{title}, simulated"] = {
                key: value if widths[key] is None else f"{value:.4f} +/- {widths[key]:.4f}"
                for key, value in measured.items()
            }
    if plot:
        _plot(
            {title: (code, back) for title, back in directions.items()},
            source,
            spec,
            table.name,
            plot,
        )
    lists: dict[str, list[dict[str, Any]]] = {}
    if states:
        lists["states"] = [state._asdict() for state in tree_states(code, spec)]
    if spectrum:
        lists["spectrum"] = code.spectrum().rows()
    if as_json:
        print_json({**facts, **lists, "notes": notes})
        return
    met = [("Bit error rate", f"{facts['ber']:.4g}")] if "ber" in facts else []
    print_table([("Channel", facts["channel"]), *met, *property_rows(facts)])
    print()
    keys = [key for key in facts if key.startswith(("p_", "l_", "bits_"))]
    print_table([("", *columns), *((key, *(c.get(key) for c in columns.values())) for key in keys)])
    for rows in filter(None, lists.values()):
        print()
        print_table([list(rows[0]), *(list(row.values()) for row in rows)])
    print_notes(notes)


@app.command()
def compare(
    source: SourceName = None,
    bytes_file: BytesFile = None,
    code: Annotated[
        list[str] | None,
        typer.Option(
            metavar="SPEC",
            help="Compare this code, such as huffman. Repeat it for each code.  [default: one "
            "code of every family]",
        ),
    ] = None,
    channel: ChannelSpec = None,
    plot: PlotFile = None,
    output: Annotated[
        Path | None,
        typer.Option(
            "-o",
            "--output",
            metavar="FILE",
            help="Save the table in this .csv, .json or .tex file.",
        ),
    ] = None,
    width: LineWidth = None,
    bpp: Annotated[
        float | None,
        typer.Option(
            metavar="X",
            help="For a picture, give every code this many bits per pixel.  [default: what "
            "Huffman's code takes]",
        ),
    ] = None,
    trials: Annotated[
        int | None,
        typer.Option(metavar="N", help="For a picture, run N trials of each code.  [default: 40]"),
    ] = None,
    seed: Annotated[
        int, typer.Option(metavar="S", help="For a picture, seed the channel's noise.")
    ] = 0,
    codec: CodecSpec = None,
    decoder: DecoderSpec = None,
    protection: ProtectionSpec = None,
    conceal: ConcealSpec = None,
    plugin: PluginFiles = None,
    as_json: AsJson = False,
) -> None:
    """Compare several codes for one source, side by side.

    For a source of symbols, it shows each code's length and distance, and the error model of
    `testbed code analyze`.

    For a still or clip, it ranks the codes by their measured PSNR at equal bits, and shows the
    predicted PSNR too. The channel is then bsc:ber=1e-3, unless you name another.

    \b
    Example:
      testbed code compare english --code huffman --code rvlc
    """
    from testbed.core.bits.code import Code
    from testbed.core.components.builtins import BUILTINS
    from testbed.core.components.registry import names
    from testbed.experiments.results.paper.codes import (
        EVERY_FAMILY,
        compare_codes,
        with_notes_on_source,
    )
    from testbed.experiments.results.paper.formats import checked_suffix

    load_plugins(plugin)
    added = [name for name in names("code") if name not in BUILTINS["code"]] if plugin else []
    methods = {text: _construction(text) for text in code or (*EVERY_FAMILY, *added)}
    inputs = [source, bytes_file, *(plugin or ())]
    _check_plot(plot, inputs, list(methods.values()))
    _protect(output, inputs, list(methods.values()))
    if output:
        checked_suffix(output, width)
    elif width is not None:
        raise InputError("--width is for a LaTeX table: add -o FILE.tex.")
    link = {"codec": codec, "decoder": decoder, "protection": protection, "conceal": conceal}
    link = {option: spec for option, spec in link.items() if spec}
    if source and not bytes_file and is_picture(source):
        if plot:
            raise InputError("--plot draws the error model of a source of symbols, not a picture.")
        ranked = ranked_codes(source, methods, channel, link, bpp=bpp, trials=trials, seed=seed)
        if output:
            ranked.export(output, width=width)
        print_ranking(ranked, as_json)
        return
    for option, value in {**link, "bpp": bpp, "trials": trials, "seed": seed or None}.items():
        if value is not None:
            raise InputError(f"--{option} needs a picture as the source.")
    spec, (symbols, on_source) = _one_channel(channel), _read_source(source, bytes_file)
    name = Path(source or bytes_file or "").name
    with progress("Codes") as advance:
        found = compare_codes(symbols.probabilities, methods, spec, source=name, progress=advance)
    found = with_notes_on_source(found, on_source)
    if output:
        found.export(output, width=width)
    rows, notes = found.rows(), found.notes
    for row in rows:
        row["codewords"] = dict(zip(symbols.symbols, row.pop("words"), strict=True))
    if plot:
        codes = {row["code"]: (Code(tuple(row["codewords"].values())), False) for row in rows}
        _plot(codes, symbols, spec, name, plot)
    if as_json:
        shared = {key: rows[0][key] for key in ("entropy", "channel")}
        print_json({**shared, "codes": rows, "notes": notes})
        return
    print(
        f"Entropy {rows[0]['entropy']:.6f} bits; forward decoding; channel: {rows[0]['channel']}\n"
    )
    titles = {"code": "Code", "average_length": "Length", "optimal": "Proven"}
    titles |= {"kraft_sum": "Kraft sum", "free_distance": "Distance"}
    titles |= {"ber": "BER"} if "ber" in rows[0] else {}
    titles |= {key: key for key in ("blind_share", "p_detect", "l_detect", "p_sync", "l_sync")}
    if spec:
        titles |= {key: key for key in ("p_detect_unconditional", "p_sync_unconditional")}
    print_table([list(titles.values()), *([row[key] for key in titles] for row in rows)])
    print_notes(notes)


@app.command("exit")
def exit_command(
    source: Annotated[
        str,
        typer.Argument(
            metavar="SOURCE.csv | english",
            help="Name a CSV file of the symbols' probabilities, or english for the letters of "
            "English.",
        ),
    ],
    channel: Annotated[
        list[str],
        typer.Option(metavar="SPEC", help="Draw the chart for this channel, such as awgn:snr=-1."),
    ],
    code: Annotated[
        list[str] | None,
        typer.Option(
            metavar="SPEC",
            help="Draw the curve of this entropy code. Repeat it for more codes.  [default: the "
            "file's codewords, or rvlc:distance=2]",
        ),
    ] = None,
    protection: Annotated[
        str,
        typer.Option(
            metavar="SPEC",
            help="Choose the inner code: rsc (recursive systematic convolutional) or ldpc.",
        ),
    ] = "rsc",
    decoder: Annotated[
        str, typer.Option(metavar="SPEC", help="Choose the soft decoder, which may be a plugin.")
    ] = "iterative:iterations=100",
    symbols: Annotated[
        int, typer.Option(metavar="N", help="Measure the curves on a block of N symbols.")
    ] = 50_000,
    seed: Annotated[
        int,
        typer.Option(
            metavar="S", help="Seed the symbols and the noise. The same seed gives the same block."
        ),
    ] = 0,
    output: Annotated[
        Path | None,
        typer.Option(
            "-o", "--output", metavar="FILE", help="Save the chart in this .pdf, .svg or .png file."
        ),
    ] = None,
    plugin: PluginFiles = None,
    as_json: AsJson = False,
) -> None:
    """Draw an EXIT chart for iterative decoding of an entropy code.

    An extrinsic information transfer (EXIT) chart shows whether the decoders of the entropy code
    and the inner code converge. The command also finds the lowest signal-to-noise ratio at which
    they do.

    \b
    Example:
      testbed code exit english --channel awgn:snr=-1 -o exit.pdf
    """
    from testbed.core.bits.sources import has_codewords
    from testbed.report.exit_chart import exit_chart

    load_plugins(plugin)
    path = Path(source)
    own = not code and path.is_file() and has_codewords(path)
    specs: Sequence[Any] = code or [{"name": "table", "path": path} if own else "rvlc:distance=2"]
    methods = [_construction(spec) for spec in specs]
    _check_plot(output, [source, *(plugin or ())], methods)
    link: dict[str, Any] = {"channel": channel, "protection": protection, "decoder": decoder}
    chart = exit_chart(source, methods, symbols=symbols, seed=seed, **link)
    if output:
        chart.save(output)
    if as_json:
        print_json(chart.to_dict())
        return
    print(f"{chart.source}, {chart.protection}, {chart.channel}; thresholds and limits in dB\n")
    titles = "Code", "Length", "Distance", "Open here", "Threshold snr", "ebn0", "BPSK's limit"
    rows = (
        (
            *(each.code, each.average_length, each.free_distance, each.tunnel_open),
            *(
                None if level is None else f"{level:.2f}"
                for level in (each.threshold_snr, each.threshold_ebn0, each.limit_ebn0)
            ),
        )
        for each in chart.codes
    )
    print_table([titles, *rows])
    print_notes(chart.notes)


def _construction(spec: str | Mapping[str, Any], thorough: bool = False) -> "Construction":
    from testbed.core.components.registry import build
    from testbed.core.stages import Construction

    method = build(Construction, spec)
    if thorough and method.name == "rvlc" and "effort" not in method.model_fields_set:
        keys = method.settings()  # one code is worth a few seconds
        return method.from_keys({**keys, "effort": 40 if keys["distance"] <= 2 else 5})
    return method


def _read_source(name: str | None, bytes_file: Path | None) -> tuple["Source", list[str]]:
    from testbed.core.bits import sources

    if (name is None) == (bytes_file is None):
        raise InputError("Give one source: a CSV file, 'english', or --bytes FILE.")
    if bytes_file:
        return sources.count_bytes(bytes_file), []
    with notices.gathered() as notes:
        return sources.named_source(name or ""), notes


def _one_channel(specs: Sequence[str] | None) -> str | None:
    from testbed.entropy.lab import error_chain

    if specs and len(specs) > 1:
        raise InputError("The error model takes one --channel.")
    if specs and error_chain(specs[0]) is None:
        note(f"'{specs[0]}' makes no errors, so these figures are the single-error limit.")
        return None
    return specs[0] if specs else None


def _protect(
    output: Path | None, inputs: Sequence[str | Path | None], methods: Sequence["Construction"]
) -> None:
    from testbed.core.text.files import refuse_overwrite

    files = [
        key for method in methods for key in method.settings().values() if isinstance(key, Path)
    ]
    if output:
        if output.is_dir():
            raise InputError(f"The output {output} is a folder. Name a file.")
        refuse_overwrite(output, [*(Path(name) for name in inputs if name), *files])


def _check_plot(
    plot: Path | None, inputs: Sequence[str | Path | None], methods: Sequence["Construction"]
) -> None:
    if plot:
        from testbed.report.model_plots import check_plot_path

        check_plot_path(plot)
        _protect(plot, inputs, methods)


def _properties(code: "Code", source: "Source") -> dict[str, Any]:
    from testbed.entropy.properties import code_properties

    return asdict(code_properties(code.words, source.probabilities))


def _plot(
    codes: Mapping[str, tuple["Code", bool]],
    source: "Source",
    spec: str | None,
    name: str,
    path: Path,
) -> None:
    from testbed.core.text.paths import paths_in, short_name, short_names
    from testbed.entropy.lab import ber_curve, swept_channel
    from testbed.report.model_plots import plot_model

    channel, curves = swept_channel(spec), {}
    short = short_names(path for label in codes for path in (label, *paths_in(label)))
    with progress("Curves") as advance:
        for label, (code, backward) in codes.items():
            curves[short(label)] = ber_curve(code.words, source.probabilities, channel, backward)
            advance(len(curves), len(codes))
    plot_model(curves, f"{short_name(name)} on the channel {short_name(str(channel))}", path)
