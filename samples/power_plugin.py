"""A power policy of your own: hold the SNR, and coarsen the picture when that gets dear.

testbed send bunny --plugin samples/power_plugin.py --channel radio --power threshold:snr=9
"""

import testbed as tb


@tb.register("power", "threshold")
def threshold(group, snr=8.5, dear=0.02):
    """Just enough power for `snr`; above `dear` watts, a QP coarser by 3."""
    watts = group.watts(snr)
    return min(group.qp + 3 * (watts > dear), 51), watts


if __name__ == "__main__":
    link = tb.Link(codec="dct:qp=28,gop=9", channel="radio", power="threshold")
    print(link.send(tb.load("bunny", frames=36), trials=2))
