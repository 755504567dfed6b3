"""Methods installed as a lab's package would install them."""

import os

from harness import ROOT
from harness.stations import quick_recipe


def install(folder, source, *names):
    """Make `source` a package with these methods. Returns the environment that finds it."""
    (info := folder / "plug-ins" / "lab-1.dist-info").mkdir(parents=True)
    (info / "METADATA").write_text("Name: lab\nVersion: 1\n")
    entries = "".join(f"{name} = lab:{name}\n" for name in names)
    (info / "entry_points.txt").write_text(f"[probe_cell.methods]\n{entries}")
    (info.parent / "lab.py").write_text(source)
    return {"PYTHONPATH": f"{info.parent}{os.pathsep}{ROOT}"}


def recipe_with(name, dies=1):
    """The quick recipe, with this method run on each die's first device."""
    recipe = quick_recipe(dies).replace("[extract]", f'[extract]\n{name} = {{ method = "{name}" }}')
    return recipe.replace('["vth", "leakage"]', f'["vth", "leakage", "{name}"]', 1)
