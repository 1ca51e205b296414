"""How a construction says that it falls short of its paper."""

from testbed.core.stages import Construction


def our_reading(method: Construction, outcome: str, printed: bool = True) -> list[str]:
    """Return a note that a method departs from its paper, naming any `printed` table."""
    line = f"The code '{method}' is our reading of the method: {outcome}."
    keys = ",symmetric" * bool(method.settings(defaults=False).get("symmetric"))
    table = f" The paper's English code is 'published:method={method.name}{keys}'."
    return [line + table * printed]
