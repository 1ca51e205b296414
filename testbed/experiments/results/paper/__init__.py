"""The tables that papers print: what each holds, and how it is set in LaTeX."""
