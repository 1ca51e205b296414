"""`testbed send` for a source of symbols."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from testbed.cli.console import note, print_json, progress
from testbed.core.errors import InputError

if TYPE_CHECKING:
    from testbed.core.bits.symbol_source import SymbolSource
    from testbed.link.link import Link


def send_symbols(
    source: "SymbolSource",
    link: "Link",
    trials: int,
    seed: int,
    errors: int | None,
    output: Path | None,
    as_json: bool,
) -> None:
    from testbed.link.link import prepare_symbols
    from testbed.link.stages import SYMBOL_OPTIONS

    if output:
        raise InputError(f"-o saves a picture, and {source.name} has none. --json gives the rates.")
    prepared = prepare_symbols(link, source)
    for line in prepared.notes:
        note(line)
    with progress("Trials") as advance:
        result = prepared.run(trials, seed, advance, errors).to_dict()
    for line in result["notes"][len(prepared.notes) :]:
        note(line)
    if as_json:
        settings = {option: link.settings()[option] for option in SYMBOL_OPTIONS}
        met = {"channel_met": str(prepared.channel_met), "seed": seed}
        print_json({"media": source.name, **settings, **met, **result})
    else:
        _print_rates(result)


def _print_rates(result: dict[str, Any]) -> None:
    sent = result["symbols"] * result["trials"]
    print(
        f"rate       {result['bits']:,.0f} bits for {result['symbols']:,} symbols; the code takes "
        f"{result['average_length']:.4f} bits for an entropy of {result['entropy']:.4f}"
    )
    if result["ebn0"] is not None:
        limit = result["ebn0_limit"]
        against = "" if limit is None else f"; BPSK's limit at this rate is {limit:.2f} dB"
        print(f"ebn0       {result['ebn0']:.2f} dB for each bit of entropy{against}")
    print(f"ser        {_rate(result, 'ser')} ({result['symbol_errors']:,} errors in {sent:,})")
    print(f"fer        {_rate(result, 'fer')} ({result['frame_errors']:,} of {result['trials']:,})")
    if result["ser_union_bound"] is not None:
        print(f"bound      {result['ser_union_bound']:.3g} on ser, from the distance spectrum")
    if result["ser"] and result["ser_ci"] and result["ser_ci_unreliable"]:
        note("The interval is rough, since few blocks had errors. Run more trials.")


def _rate(result: dict[str, Any], key: str) -> str:
    rate, width = result[key], result[f"{key}_ci"]
    if not rate and width:
        return f"under {width:.2g}"
    return f"{rate:.3g}" + (f" ± {width:.2g}" if width else "")
