"""Small simulated archives, so that the notebooks work offline. Each is made once."""

import subprocess
import sys
from pathlib import Path

FOLDER = Path("output", "simulated")


def simulated(name, *, records=3, minutes=10, seed=0):
    """A folder of two-lead records with their true beats, made by `qrsscale simulate`."""
    out = FOLDER / name
    if not out.exists():
        options = {"out": out, "records": records, "hours": minutes / 60, "leads": 2, "seed": seed}
        flags = [f"--{option}={value}" for option, value in options.items()]
        subprocess.run([sys.executable, "-m", "qrsscale", "simulate", *flags], check=True)
    return out


def simulated_study():
    """Four groups of subjects. They differ by chance alone, whatever their folders are called."""
    for seed, group in enumerate(("baseline", "other", "healthy", "holter")):
        simulated(f"study/{group}", records=2, seed=seed)
    return FOLDER / "study"
