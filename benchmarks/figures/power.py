"""The tables of docs/power.md: `python -m benchmarks.figures.power`. It takes some minutes."""

import testbed as tb
from benchmarks.figures.common import CLIPS, data, print_row

TARGET, TRIALS = 33, 60
POLICIES = ("fixed", "qp", "power", "joint")


def measure(media: tb.Media, policy: str, **options: str) -> tuple[float, tb.Result]:
    link = tb.Link(**{"channel": "radio", **options}, power=policy, metrics="psnr")
    result = link.send(media, TRIALS, seed=1)
    return result.to_dict()["energy_mj"], result


def row(name: str, media: tb.Media, **options: str) -> None:
    found = [measure(media, f"{policy}:target={TARGET}", **options) for policy in POLICIES]
    baseline = found[0][0]
    cells = [f"{baseline:.2f} mJ, {found[0][1].psnr_y:.2f}"]
    cells += [f"{1 - energy / baseline:z.0%}, {result.psnr_y:.2f}" for energy, result in found[1:]]
    widest = max(result.psnr_y_ci for _, result in found)
    print_row(name, *(cell.replace("%", " %") for cell in cells), f"{widest:.2f}")


def tightest_fixed_power(media: tb.Media) -> None:
    """The baseline with no margin and no model: bisect on the PSNR that trials really receive."""
    for qp in (30, 30.5, 31):
        low, high, best = 0.01, 0.08, None
        for _ in range(7):
            watts = (low * high) ** 0.5
            channel = f"radio:watts={watts}"
            energy, result = measure(media, "none", codec=f"dct:qp={qp}", channel=channel)
            if result.psnr_y >= TARGET:
                high, best = watts, f"{watts:.4f} W, {energy:.2f} mJ, {result.psnr_y:.2f} dB"
            else:
                low = watts
        print(f"QP {qp}: {best}", flush=True)


def main() -> None:
    bunny = tb.load("bunny")
    row("the sample's scenario", bunny)
    for keys in ("speed=0", "speed=5", "start=40,speed=33", "start=100,end=60", "speed=60"):
        row(f"`{keys}`", bunny, channel=f"radio:{keys}")
    for keys in ("delay=0", "delay=0.5", "delay=1"):
        row(f"`{keys}`", bunny, channel=f"radio:{keys}")
    row("`dct:qp=28`", bunny, codec="dct:qp=28")
    row("`rcpc:rate=1/2`", bunny, protection="rcpc:rate=1/2")
    row("Foreman CIF, 45 frames", tb.load(data(CLIPS["Foreman"]), frames=45))
    row("Carphone QCIF, 120 frames", tb.load(data(CLIPS["Carphone"])))
    tightest_fixed_power(bunny)


if __name__ == "__main__":
    main()
