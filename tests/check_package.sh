#!/bin/sh
# Installs rpidoa outside the checkout, from the wheel and from git, and uses it there. Run by `make package-check`.
set -eu
checkout=$(pwd)
python="$checkout/$PYTHON"
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

# The wheel is built from the sdist, so this tries both.
"$python" -m build --outdir "$scratch/dist" . >/dev/null
cd "$scratch"
for source in "$scratch"/dist/*.whl "git+file://$checkout"; do
    rm -rf venv capture.*
    "$python" -m venv venv
    venv/bin/pip install --quiet "$source"
    venv/bin/rpidoa --version
    venv/bin/rpidoa simulate capture.sigmf --angle -33 --seed 1
    venv/bin/rpidoa estimate capture.sigmf --window all --plot capture.png -o capture.json
    venv/bin/python - <<'PYTHON'
import importlib.resources, json
(source,) = json.load(open("capture.json"))["captures"][0]["summary"]["sources"]
assert abs(source["angle_deg"] + 33) < 0.02, source
assert importlib.resources.files("rpidoa_cli").joinpath("py.typed").is_file()
PYTHON
    echo "works: $source"
done
