"""The model's prediction for a point, as the store keeps it."""

import json
from collections.abc import Mapping
from typing import Any

from testbed.core.errors import InputError
from testbed.experiments.define.recipe import Ready
from testbed.experiments.store.database import Store

NAME = "prediction"
POOLED_KEYS = ("predicted_psnr_y_pooled", "predicted_psnr_y_low", "predicted_psnr_y_high")
"""The summary's keys for the predicted PSNR and for the ends of its range."""


def predict(ready: Ready) -> dict[str, bytes]:
    found: dict[str, Any]
    try:
        expected = ready.prepared.predict()
    except InputError as refusal:
        found = {"summary": {}, "notes": [why_not_predicted(refusal)]}
    else:
        parts = {f"predicted_mse_{cause}": part for cause, part in expected.mse_parts.items()}
        pooled = expected.psnr_y_pooled, expected.psnr_y_low, expected.psnr_y_high
        found = {
            "summary": dict(zip(POOLED_KEYS, pooled, strict=True)) | parts,
            "notes": [note for note in expected.notes if note not in ready.prepared.notes],
        }
    return {NAME: json.dumps(found).encode()}


def why_not_predicted(refusal: InputError) -> str:
    """Return a refusal's reason, without its advice to use `send`."""
    return str(refusal).partition(" Use ")[0]


def with_prediction(store: Store, key: str, facts: dict[str, Any]) -> dict[str, Any]:
    """Add any stored prediction to a point's facts. The protection's own takes precedence."""
    if (stored := store.attachment(key, NAME)) is None:
        return facts
    found, summary = json.loads(stored), facts.get("summary", {})
    notes = [] if "predicted_psnr_y_pooled" in summary else found["notes"]
    return facts | {"summary": found["summary"] | summary, "notes": facts.get("notes", []) + notes}


def predicted_range(summary: Mapping[str, Any]) -> str:
    """Format the predicted range. It is empty if there is none, as in an older store.

    >>> predicted_range({"predicted_psnr_y_low": 30.126, "predicted_psnr_y_high": 31})
    '30.13 to 31.00'
    """
    low, high = map(summary.get, POOLED_KEYS[1:])
    return "" if low is None or high is None else f"{low:.2f} to {high:.2f}"
