"""The default: the best method for the damage at hand."""

from testbed.concealment.bilinear import Bilinear


class Auto(Bilinear):
    """The best method for the damage at hand."""

    name = "auto"
