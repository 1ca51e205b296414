"""The search for short reversible codes: a beam to find them, branch and bound to prove them."""
